import { type Observer, Trail } from '../core/trail.ts'
import { logAccess, logEarlyRefusal } from './access-log.ts'
import type { Monitor } from './monitor.ts'
import type { Tracer } from './tracing/tracer.ts'
import { verdictOf } from './verdict.ts'

export interface Watchers {
  isLogged: ((method: string | undefined, status: number) => boolean) | undefined
  monitor?: Monitor | undefined
  tracer?: Tracer | undefined
  /** The names of the operations that the app ships. No other becomes a label, or the name of a span. */
  shipped?: ReadonlySet<string | undefined>
}

/** It gives `undefined` where nobody watches, so that requests leave no trail. */
export function observerOf({ isLogged, monitor, tracer, shipped }: Watchers): Observer | undefined {
  if (!isLogged && !monitor && !tracer) return undefined
  const observer: Observer = {
    begin: (request) => new Trail(observer, tracer?.begin(request, shipped)),
    callEnded(call, bff) {
      monitor?.metrics.countCall(call)
      monitor?.activity.countCall(call, bff)
    },
    cacheRead(note) {
      monitor?.metrics.countCacheRead(note)
      monitor?.activity.countCacheRead(note)
    },
    limitDecided: (...decision) => monitor?.metrics.countLimit(...decision),
    shadowDecided: (...decision) => monitor?.metrics.countShadow(...decision),
    refusedEarly(refusal, log) {
      if (isLogged?.(refusal.method, refusal.status)) logEarlyRefusal(refusal, log)
      monitor?.metrics.countEarlyRefusal(refusal)
    },
    requestEnded(request, trail, ending) {
      trail.trace?.end(request, ending)
      if (isLogged?.(request.method, ending.status)) logAccess(request, trail, ending)
      if (!monitor) return
      const { operationName: name, deadline } = request
      const ms = ending.repliedAt - deadline.startedAt
      const gatewayMs = Math.max(0, ms - ending.upstreamMs)
      const operation = name && shipped?.has(name) ? name : trail.ranOperation ? 'other' : undefined
      const ended = { request, trail, ending, verdict: verdictOf(trail, ending), ms, gatewayMs, operation }
      monitor.metrics.countRequest(ended)
      monitor.activity.countRequest(ended)
    },
  }
  return observer
}
