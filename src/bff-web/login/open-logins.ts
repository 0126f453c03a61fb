import type { Deadline } from '../../core/deadline.ts'
import { toWeftError } from '../../core/errors.ts'
import { LOGIN_ENDED } from './session.ts'
import type { Sessions } from './sessions.ts'

const CHECK_MS = 2000

/** Ends streams when their login does, on whichever replica that happens. One check serves all streams of a login. */
export class OpenLogins {
  readonly #streams = new Map<string, Set<Deadline>>()

  constructor(private readonly sessions: Sessions) {}

  watch(key: string, stream: Deadline): void {
    if (stream.reason) return
    const streams = this.#streams.get(key) ?? this.#startChecking(key)
    streams.add(stream)
    stream.on(() => streams.delete(stream))
  }

  #startChecking(key: string): Set<Deadline> {
    const streams = new Set<Deadline>()
    this.#streams.set(key, streams)
    const timer = setTimeout(async () => {
      const reason = await this.sessions.find(key).then((found) => (found ? undefined : LOGIN_ENDED), toWeftError)
      if (reason) for (const stream of streams) stream.cancel(reason)
      if (streams.size > 0) timer.refresh()
      else this.#streams.delete(key)
    }, CHECK_MS).unref()
    return streams
  }
}
