import type { Upstreams } from '../../upstreams/upstream.ts'
import type { Resolver } from '../resolver.ts'
import type { Source } from '../streams/source.ts'
import { codedField } from './coded-field.ts'
import type { CodedFunction } from './resolver-map.ts'

/** Runs a `{ subscribe, resolve }` from users' code. `resolve` gets each event as its parent. */
export function codedSubscription(subscribe: CodedFunction, resolve: Resolver, upstreams: Upstreams): Resolver {
  const open = codedField(subscribe, upstreams)
  return (root, args, execution, info) => {
    const event = execution.eventOf(async () => sourceOf(await open(root, args, execution, info)))
    return resolve(event, args, execution, info)
  }
}

function sourceOf(iterable: unknown): Source {
  if (iterable instanceof Error) throw iterable
  const events = (iterable as Partial<AsyncIterable<unknown>> | undefined)?.[Symbol.asyncIterator]?.()
  if (!events) throw new Error('"subscribe" must give an async iterable')
  const stop = async (): Promise<unknown> => events.return?.()
  return { events, stop: () => void stop().catch(() => undefined), upstream: undefined }
}
