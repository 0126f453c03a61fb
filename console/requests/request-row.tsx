import type { VNode } from 'preact'
import { isFailure } from '../../src/core/call-outcome.ts'
import type { RecentRequest } from '../data/types.ts'
import { Badge, type Tone } from '../parts/badge.tsx'
import { Facts } from '../parts/facts.tsx'
import { Fold } from '../parts/fold.tsx'
import { formatClock, formatMs } from '../parts/format.ts'
import { reasonOf } from './steps.ts'
import { Waterfall } from './waterfall.tsx'

export const KINDS: Record<RecentRequest['kind'], { name: string; tone: Tone }> = {
  failed: { name: 'Failed', tone: 'failing' },
  degraded: { name: 'Degraded', tone: 'warning' },
  slow: { name: 'Slow', tone: 'accent' },
}

export function RequestRow({ request, startsOpen }: { request: RecentRequest; startsOpen: boolean }): VNode {
  const { kind, operation, method, path, bff, ms, at, id, traceId, status, cutOff, degraded } = request
  const summary = (
    <span class="request">
      <Badge tone={KINDS[kind].tone}>{KINDS[kind].name}</Badge>
      <span class="request-name">
        <strong>{operation ?? `${method} ${path}`}</strong> <span class="muted">{bff}</span>
      </span>
      <span class="request-cause">{causeOf(request)}</span>
      <span class="request-ms">{formatMs(ms)}</span>
      <time class="muted">{formatClock(at)}</time>
    </span>
  )
  const facts = {
    Request: <code>{`${method} ${path}`}</code>,
    Status: cutOff ? `${status}, ${cutOff}` : status,
    Errors: request.errors.join(', '),
    'Stale fields': degraded?.stale || undefined,
    Fallbacks: degraded?.fallback || undefined,
    'In the gateway': formatMs(request.gatewayMs),
    'Request id': <code>{id}</code>,
    'Trace id': traceId && <code>{traceId}</code>,
  }
  return (
    <Fold summary={summary} startsOpen={startsOpen}>
      <Facts of={facts} />
      <Waterfall request={request} />
    </Fold>
  )
}

function causeOf({ calls, errors, status, kind, ms, gatewayMs }: RecentRequest): string {
  const reasons = new Map(
    calls.filter(({ outcome }) => isFailure(outcome)).map((call) => [call.upstream, reasonOf(call)]),
  )
  if (reasons.size > 0) return [...reasons].map(([upstream, reason]) => `${upstream}: ${reason}`).join(' · ')
  if (kind === 'failed') return errors.join(', ') || `Status ${status}`
  if (kind === 'degraded') return 'Stale or fallback values'
  const [slowest] = calls.toSorted((a, b) => b.ms - a.ms)
  return slowest && gatewayMs < ms / 2 ? `${slowest.upstream} took ${formatMs(slowest.ms)}` : 'Slow in the gateway'
}
