import type { Outcome } from '../../core/outcome.ts'
import type { CallOptions, Message, Result } from '../../upstreams/call.ts'
import type { Upstream, Upstreams } from '../../upstreams/upstream.ts'
import { Execution } from '../execution.ts'
import { RequestCalls } from '../request-calls.ts'
import type { Resolver } from '../resolver.ts'
import type { Source } from '../streams/source.ts'
import { codedField } from './coded-field.ts'
import type { ResolverContext } from './context.ts'
import type { CodedFunction } from './resolver-map.ts'

/** Runs a `{ subscribe, resolve }` from users' code. `resolve` gets each event as its parent. */
export function codedSubscription(subscribe: CodedFunction, resolve: Resolver, upstreams: Upstreams): Resolver {
  const start = codedField(startingWith(subscribe), upstreams)
  const pull = codedField((events) => (events as AsyncIterator<unknown>).next(), upstreams)

  return (root, args, execution, info) => {
    async function open(): Promise<Source> {
      const { request } = execution
      const lasting = new Execution(request, new UnrememberedCalls(request, false), false)
      const events = (await start(root, args, lasting, info)) as AsyncIterator<unknown> | Error
      if (events instanceof Error) throw events
      async function next(): Promise<IteratorResult<unknown>> {
        request.calls = 0
        return (await pull(events, args, lasting, info)) as IteratorResult<unknown>
      }
      return { events: { next }, stop: () => stop(events), upstream: undefined }
    }
    return resolve(execution.eventOf(open), args, execution, info)
  }
}

/** Gives the iterator of what `subscribe` gives. One that comes when nobody waits for it any more is stopped. */
function startingWith(subscribe: CodedFunction): CodedFunction {
  return async (...given) => {
    const iterable = await subscribe(...given)
    if (iterable instanceof Error) throw iterable
    const events = (iterable as Partial<AsyncIterable<unknown>> | undefined)?.[Symbol.asyncIterator]?.()
    if (!events) throw new Error('"subscribe" must give an async iterable')
    if ((given[2] as ResolverContext).signal.aborted) stop(events)
    return events
  }
}

function stop(events: AsyncIterator<unknown>): void {
  const stopping = async (): Promise<unknown> => events.return?.()
  stopping().catch(() => undefined)
}

/** `subscribe` may poll for as long as its stream lasts, so a read that has been answered is made anew the next time. */
class UnrememberedCalls extends RequestCalls {
  override call(upstream: Upstream, message: Message, options: CallOptions): Outcome<Result> {
    return super.call(upstream, message, options).whenSettled(() => this.forgetReads())
  }
}
