import { setImmediate as nextTurn } from 'node:timers/promises'
import type { Deadline } from '../../../core/deadline.ts'
import { toWeftError } from '../../../core/errors.ts'
import { stringifyJson } from '../../../core/json.ts'
import { problemReply, type Reply } from '../../../core/reply.ts'
import type { ServedRequest } from '../../../core/request.ts'
import type { OperationResult } from '../../../resolvers/operations/result.ts'
import { ResultStream } from '../../../resolvers/streams/result-stream.ts'
import type { EventStream } from '../../../upstreams/event-stream.ts'
import { ResultError } from '../../../upstreams/failures.ts'
import type { Upstream } from '../../../upstreams/upstream.ts'
import type { OpenStreams } from '../../open-streams.ts'
import { errorOfStatus } from './status.ts'

/** How long the reply's status waits for the first message, so that a refusal can still have its own. */
const FIRST_MESSAGE_MS = 1000

/** The last two ask proxies to pass each line on as it comes. */
const HEADERS = { 'content-type': 'application/x-ndjson', 'cache-control': 'no-cache', 'x-accel-buffering': 'no' }

interface Streaming {
  upstream: Upstream
  streams: OpenStreams
  bodyOf(response: unknown): unknown
}

type Next = () => Promise<IteratorResult<unknown>>

/** A line of `{ result }` for each message, and a last one of `{ error }` if the stream fails or is ended. */
export async function streamReply(source: EventStream, request: ServedRequest, how: Streaming): Promise<Reply> {
  const { upstream, streams, bodyOf } = how
  const { deadline } = request
  // Every request is cancelled in the end, at the latest when its reply is over.
  if (deadline.reason) source.destroy()
  else deadline.on(() => source.destroy())

  const events = source.events()
  const next: Next = () =>
    deadline.race(events.next()).catch((error: unknown) => {
      throw error instanceof ResultError ? errorOfStatus(upstream, error.result) : error
    })
  const first = next()
  await settledOrLate(first, Math.min(FIRST_MESSAGE_MS, (deadline.endsAt - performance.now()) / 2))
  if (request.method === 'HEAD') return { status: 200, headers: { ...HEADERS }, body: headersFirst([]) }

  const results = new ResultStream(resultsOf(first, next, deadline), upstream, false)
  const lines = streams.open(results, request, ({ data, errors: [error] = [] }) => {
    if (!error) return `${stringifyJson({ result: bodyOf(data?.response) })}\n`
    return `{"error":${problemReply(toWeftError(error.origin), request.id).body}}\n`
  })
  return { status: 200, headers: { ...HEADERS }, body: headersFirst(lines) }
}

/** It rejects if `work` does in time. */
async function settledOrLate(work: Promise<unknown>, patience: number): Promise<void> {
  let timer: NodeJS.Timeout | undefined
  const late = new Promise((resolve) => {
    timer = setTimeout(resolve, Math.max(patience, 0))
  })
  await Promise.race([work, late]).finally(() => clearTimeout(timer))
}

async function* resultsOf(first: ReturnType<Next>, next: Next, deadline: Deadline): AsyncGenerator<OperationResult> {
  for (let event = await first; !event.done; event = await next()) {
    if (deadline.reason) throw deadline.reason
    yield { data: { response: event.value } }
    // A source that always has a message ready would otherwise keep every other client waiting.
    await nextTurn()
  }
}

/** Node holds the headers back until something is written, and a stream may be quiet for long. */
async function* headersFirst(lines: AsyncIterable<string> | Iterable<string>): AsyncGenerator<string> {
  yield ''
  yield* lines
}
