import { createParser, type EventSourceMessage, type EventSourceParser } from 'eventsource-parser'
import { parseJson } from '../../core/json.ts'
import { type Limits, limitExceeded } from '../../core/limits.ts'
import type { EventStream } from '../event-stream.ts'
import { badResponse, streamBroke } from '../failures.ts'

/** Some servers end with a `complete` that has no `data`, which an SSE parser does not count as an event. */
const BARE_COMPLETE = /(?:^|[\r\n])event: ?complete\s*$/
const TAIL_LENGTH = 32

/** Turns the bytes of a GraphQL-over-SSE reply into events. */
export class SseReader {
  readonly #decoder = new TextDecoder()
  readonly #parser: EventSourceParser
  #tail = ''

  constructor(
    private readonly stream: EventStream,
    private readonly upstream: string,
    private readonly limits: Limits,
  ) {
    this.#parser = createParser({
      maxBufferSize: limits.reply,
      onError({ type }) {
        if (type === 'max-buffer-size-exceeded') stream.finish(limitExceeded('reply', limits))
      },
      onEvent: (event) => this.#take(event),
    })
  }

  read(chunk: Buffer): void {
    const text = this.#decoder.decode(chunk, { stream: true })
    const lines = withLineFeeds(this.#tail.endsWith('\r') ? text.replace(/^\n/, '') : text)
    this.#tail = (this.#tail + text.slice(-TAIL_LENGTH)).slice(-TAIL_LENGTH)
    try {
      this.#parser.feed(lines)
    } catch {
      // The parser's own message would quote the event, which may be personal.
      this.stream.finish(badResponse(this.upstream, 'an event that is not JSON', 'an event is not JSON'))
    }
  }

  /** `cause` says why there is no more, should the upstream not have said that it is done. */
  end(cause: unknown): void {
    this.stream.finish(BARE_COMPLETE.test(this.#tail) ? undefined : streamBroke(this.upstream, cause))
  }

  #take({ event = 'next', data }: EventSourceMessage): void {
    const size = Buffer.byteLength(data)
    if (size > this.limits.reply) this.stream.finish(limitExceeded('reply', this.limits))
    else if (event === 'complete') this.stream.finish()
    else if (event === 'next' && size > 0) this.stream.add(parseJson(data), size)
  }
}

/** The parser holds back a line that ends in CR until it has seen what follows, which may be long, or never. */
function withLineFeeds(text: string): string {
  return text.replace(/\r\n?/g, '\n')
}
