import { messageOf } from '../../core/errors.ts'
import { type Records, StoreDown } from '../../store/store.ts'
import type { Asked, SdlAnswer, SdlOf } from '../asked.ts'
import type { Generation } from '../generation.ts'

const PREFIX = 'sdl/'

/** The SDLs that one change can choose from: what each service says now, and the last good one. Each is asked once. */
export class SdlAnswers {
  /** By key, the subgraphs that have said something other than their last good SDL. */
  readonly withNews = new Map<string, Asked>()
  readonly #live = new Map<string, Promise<SdlAnswer>>()

  /** `patience` caps each upstream's own timeout. */
  constructor(
    private readonly records: Records,
    private readonly current: Generation | undefined,
    private readonly patience: number,
  ) {}

  readonly preferLive: SdlOf = async (asked) => {
    const [live, known] = [await this.#ask(asked), await this.#known(asked)]
    if (known !== undefined && live.text !== undefined && live.text !== known) this.withNews.set(asked.key, asked)
    return { text: live.text ?? known, failure: live.failure }
  }

  readonly preferKnown: SdlOf = async (asked) => {
    const answer = await this.preferLive(asked)
    return this.withNews.has(asked.key) ? { text: await this.#known(asked), isPassedOver: true } : answer
  }

  /** What the current generation was compiled with, for a change that is not about that subgraph. */
  readonly asBefore: SdlOf = async ({ key }) => {
    const { text, failure } = this.current?.asked.find((one) => one.key === key) ?? { failure: 'it has not been asked' }
    return { text, failure }
  }

  /** What the replica that took a publish has stored with it. */
  readonly asPublished: SdlOf = async (asked) => {
    const text = await this.#stored(asked.key)
    return text === undefined ? this.asBefore(asked) : { text }
  }

  #ask({ key, ask, timeout }: Asked): Promise<SdlAnswer> {
    const answer =
      this.#live.get(key) ??
      ask(Math.min(this.patience, timeout)).then(
        (text) => ({ text }),
        (error: unknown) => ({ failure: messageOf(error) }),
      )
    this.#live.set(key, answer)
    return answer
  }

  async #known({ key }: Asked): Promise<string | undefined> {
    const inUse = this.current?.asked.find((one) => one.key === key)?.text
    return inUse ?? this.#stored(key)
  }

  async #stored(key: string): Promise<string | undefined> {
    const text = await this.records.get(PREFIX + key).catch((error: unknown) => {
      if (!(error instanceof StoreDown)) throw error
    })
    return text as string | undefined
  }
}

/** The changes that make the store's last good SDLs those of `next`. */
export async function sdlRecords(
  next: Generation,
  before: Generation | undefined,
  records: Records,
): Promise<Map<string, unknown>> {
  const changes = new Map<string, unknown>((before?.asked ?? []).map(({ key }) => [PREFIX + key, undefined]))
  for (const { key, text } of next.asked) {
    if (text === undefined || text === (await records.get(PREFIX + key))) changes.delete(PREFIX + key)
    else changes.set(PREFIX + key, text)
  }
  return changes
}
