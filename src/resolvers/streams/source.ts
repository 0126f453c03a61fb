import type { Outcome } from '../../core/outcome.ts'
import { isFields } from '../../core/values.ts'
import { isSuccess, type Result } from '../../upstreams/call.ts'
import { EventStream } from '../../upstreams/event-stream.ts'
import type { Upstream } from '../../upstreams/upstream.ts'

/** Where a subscription's events come from. */
export interface Source {
  events: AsyncIterator<unknown>
  stop(): void
  /** `undefined` for events from code. */
  upstream: Upstream | undefined
}

/**
 * Connects a subscription's root field with its stream. The operation runs once to open the stream, with every guard and
 * constraint, and then once for each event.
 */
export type Feed = { opening: Promise<Source> | undefined } | { event: unknown }

export function isOpening(feed: Feed | undefined): boolean {
  return feed !== undefined && 'opening' in feed
}

/** The source in the result of a call that opens a stream. A GraphQL service may refuse with one plain reply instead. */
export async function upstreamSource(
  upstream: Upstream,
  call: Outcome<Result>,
  speaksGraphql: boolean,
): Promise<Source> {
  const result = await call.toPromise()
  const { status, body } = result
  if (body instanceof EventStream) return { events: body.events(), stop: () => body.destroy(), upstream }
  const isReply = speaksGraphql && isFields(body) && (isSuccess(result) || status === 400)
  if (!isReply) throw upstream.errorOf(result)
  return { events: once(body), stop: () => undefined, upstream }
}

export async function* once<Value>(value: Value): AsyncGenerator<Value> {
  yield value
}
