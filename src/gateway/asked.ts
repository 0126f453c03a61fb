import type { Site } from '../core/options/site.ts'
import { isUnsetUrl, type Target } from '../upstreams/hosts/options.ts'

/** An upstream that is asked what it offers: for its SDL, for its OpenAPI document, or by reflection. */
export interface Asked {
  name: string
  /** The same for as long as its name and URL are. */
  key: string
  service: string | undefined
  /** How often it is asked again while it answers. */
  refresh: number
  timeout: number
  /** It rejects with an error whose message says why there is no answer. */
  ask(timeout: number): Promise<string>
}

/** The text to compile with. With a `failure`, a `text` is the last good one. */
export interface SdlAnswer {
  text?: string | undefined
  failure?: string | undefined
  /** Set where the service may now say something else. */
  isPassedOver?: boolean
}

export type SdlOf = (asked: Asked) => Promise<SdlAnswer>

export type Answered = Asked & SdlAnswer

export async function answerOf(asked: Asked, url: string | undefined, sdlOf: SdlOf): Promise<Answered> {
  return { ...asked, ...(isUnsetUrl(url) ? { failure: 'its URL is not set' } : await sdlOf(asked)) }
}

/** For a mock, which gets a last good text or none. */
export function withoutAsking(sdlOf: SdlOf): SdlOf {
  return (asked) => sdlOf({ ...asked, ask: () => Promise.reject(new Error('--mock asks no upstream')) })
}

/** Whether an answer differs from what was compiled. One from an upstream that was away always does. */
export function isNews(compiled: SdlAnswer, text: string | undefined): boolean {
  return compiled.text !== text || compiled.failure !== undefined
}

/** The URL that stands for a list: the first, so that adding a host keeps the last good answer, or one that is not set. */
export function urlFor(targets: readonly Target[] = []): string {
  return (targets.find(({ url }) => isUnsetUrl(url)) ?? targets[0])?.url ?? ''
}

/** A check cannot vouch for a graph that it has not seen, unless it was knowingly run without the environment. */
export function reportAway(
  { text, failure }: SdlAnswer,
  what: string,
  { url, site, isNeeded }: { url: string | undefined; site: Site; isNeeded: boolean },
): void {
  if (!failure) return
  const said = `cannot get ${what}: ${failure}`
  const isInspected = site.loading.purpose !== 'serve' && !isUnsetUrl(url)
  const until = site.loading.isMock ? 'it has an "sdl", "openapi" or "proto" file' : 'it answers'
  if (isNeeded || (isInspected && text === undefined)) site.error(said)
  else site.warn(`${said}; ${text === undefined ? `it is left out until ${until}` : 'its last good one is used'}`)
}
