import { messageOf } from '../../core/errors.ts'
import { type Answered, isNews } from '../asked.ts'
import type { Generation } from '../generation.ts'

/** A subgraph that is away is asked this often, whether or not the last question still hangs. */
const WHILE_AWAY_MS = 1000
const TICK_MS = 250
/** This bounds the questions that hang at once, whatever the upstream's timeout. */
const LONGEST_WAIT_MS = 30_000

/** Takes in SDLs, by the keys of their subgraphs, or rejects with the reason not to. */
export type Adopt = (texts: ReadonlyMap<string, string>) => Promise<void>

export interface SdlRefresh {
  /** Why the SDL that a subgraph now gives is not in use, if it was refused. */
  refusalOf(asked: Answered): string[] | undefined
  stop(): void
}

interface State {
  askedAt: number
  /** When the question was put whose answer counts. */
  heardAt: number
  isAway: boolean
  /** The SDL that it gives but is not in use, and the last generation that was offered it. */
  offered?: { text: string; to: WeakRef<Generation> } | undefined
  /** The last SDL that was refused, and why. */
  refused?: { text: string; problems: string[] } | undefined
}

/** Asks subgraphs for their SDL from time to time, and hands each one that has changed to `adopt`. */
export function refreshSdls(current: () => Generation, adopt: Adopt): SdlRefresh {
  const states = new Map<string, State>()
  let isStopped = false

  async function ask(asked: Answered, state: State): Promise<void> {
    const { name, key, timeout } = asked
    const { askedAt } = state
    const text = await asked.ask(Math.min(timeout, LONGEST_WAIT_MS)).catch(() => undefined)
    if (askedAt < state.heardAt || isStopped) return
    state.isAway = text === undefined
    if (text === undefined) return
    state.heardAt = askedAt

    const generation = current()
    if (!generation.asked.some((one) => one.key === key && isNews(one, text))) {
      state.offered = state.refused = undefined
      return
    }
    if (state.offered?.text === text && state.offered.to.deref() === generation) return
    state.offered = { text, to: new WeakRef(generation) }
    await offer(key, text).catch((error: unknown) => {
      const isKnown = state.refused?.text === text
      const problems = messageOf(error).split('\n')
      state.refused = { text, problems }
      if (isKnown || isStopped) return
      generation.log.error({ upstream: name, problems }, "an upstream's new description was refused")
    })
  }

  /** When a field moves from one subgraph to another, neither's SDL fits without the other's. */
  function offer(key: string, text: string): Promise<void> {
    return adopt(new Map([[key, text]])).catch(async (refusal: unknown) => {
      const waiting = new Map<string, string>()
      for (const [other, { offered }] of states) if (offered) waiting.set(other, offered.text)
      if (waiting.size < 2) throw refusal
      await adopt(waiting).catch(() => Promise.reject(refusal))
    })
  }

  function tick(): void {
    const { asked } = current()
    const now = performance.now()
    for (const key of states.keys()) if (!asked.some((one) => one.key === key)) states.delete(key)
    for (const one of asked) {
      // Where the load passed over what the service says now, asking soon puts the reason in the log.
      const state = states.get(one.key) ?? { askedAt: now, heardAt: 0, isAway: one.isPassedOver === true }
      states.set(one.key, state)
      const isAwaited = state.isAway || one.failure !== undefined
      if (now - state.askedAt < (isAwaited ? Math.min(WHILE_AWAY_MS, one.refresh) : one.refresh)) continue
      state.askedAt = now
      void ask(one, state)
    }
  }

  const timer = setInterval(tick, TICK_MS).unref()
  return {
    refusalOf({ key, text }) {
      const refused = states.get(key)?.refused
      return refused?.text === text ? undefined : refused?.problems
    },
    stop() {
      isStopped = true
      clearInterval(timer)
    },
  }
}
