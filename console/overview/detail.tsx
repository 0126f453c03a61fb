import type { VNode } from 'preact'
import type { Bff, Overview, Upstream } from '../data/types.ts'
import { Badge, LEVEL_NAMES } from '../parts/badge.tsx'
import { Facts } from '../parts/facts.tsx'
import { formatMs, formatRate, formatShare } from '../parts/format.ts'
import { Charts } from './charts.tsx'
import { isUpstream } from './health.ts'
import { Hosts, Screens } from './upstream-lists.tsx'

const BREAKERS: Record<Upstream['breaker'], string> = {
  closed: 'Closed',
  open: 'Open',
  halfOpen: 'Half open',
  off: 'None',
}

/** One BFF or upstream, with the sentences behind its colour. */
export function Detail({ part, overview }: { part: Bff | Upstream; overview: Overview }): VNode {
  const { name, health, series } = part
  const isInVerdict = overview.health.what.startsWith(health.what)
  return (
    <section class="card detail" aria-label="Details">
      <div class="detail-head">
        <h2>{name}</h2>
        <Badge tone={health.level}>{LEVEL_NAMES[health.level]}</Badge>
      </div>
      {!isInVerdict && <p>{[health.what, health.affects, health.advice].filter(Boolean).join(' ')}</p>}
      <Facts of={factsOf(part)} />
      {isUpstream(part) && <Screens upstream={part} now={overview.now} />}
      <Charts times={overview.times} series={series} unit={isUpstream(part) ? 'Calls' : 'Requests'} />
      {isUpstream(part) && <Hosts upstream={part} />}
    </section>
  )
}

function factsOf(part: Bff | Upstream): Record<string, string | number> {
  const { p50, degradedShare, retryRate, cacheHitShare } = part.figures
  if (!isUpstream(part))
    return { Median: formatMs(p50), Degraded: formatShare(degradedShare), Connections: part.connections }
  return {
    Breaker: BREAKERS[part.breaker],
    Median: formatMs(p50),
    Retries: formatRate(retryRate),
    'Cache hits': formatShare(cacheHitShare),
  }
}
