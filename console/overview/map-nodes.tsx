import type { ComponentChildren, VNode } from 'preact'
import { linkTo } from '../data/place.ts'
import type { Bff, Upstream } from '../data/types.ts'
import { LEVEL_NAMES } from '../parts/badge.tsx'
import { Facts } from '../parts/facts.tsx'
import { formatMs, formatRate, formatShare } from '../parts/format.ts'
import { Icon } from '../parts/icon.tsx'
import { choiceOf, isTrouble } from './health.ts'

const PROTOCOLS: Record<string, string> = { rest: 'REST', grpc: 'gRPC', graphql: 'GraphQL' }
const SHUT_BREAKERS: Record<string, string> = { open: 'Breaker open', halfOpen: 'Breaker half open' }

export function BffNode({ bff, isChosen }: { bff: Bff; isChosen: boolean }): VNode {
  const { rate, failedShare, degradedShare, p95 } = bff.figures
  const harm =
    degradedShare > failedShare ? `${formatShare(degradedShare)} degraded` : `${formatShare(failedShare)} with errors`
  const state = isTrouble(bff.health) && failedShare + degradedShare > 0 ? harm : LEVEL_NAMES[bff.health.level]
  return (
    <MapNode part={bff} isChosen={isChosen} state={<span class="node-state">{state}</span>}>
      <Facts of={{ Requests: formatRate(rate), Errors: formatShare(failedShare), p95: formatMs(p95) }} />
    </MapNode>
  )
}

export function UpstreamNode({ upstream, isChosen }: { upstream: Upstream; isChosen: boolean }): VNode {
  const { protocol, breaker, health, figures } = upstream
  const state = (
    <>
      <span class="node-state">{SHUT_BREAKERS[breaker] ?? LEVEL_NAMES[health.level]}</span> ·{' '}
      {PROTOCOLS[protocol] ?? protocol}
    </>
  )
  const errors = <span class={figures.failedShare > 0 ? 'bad' : undefined}>{formatShare(figures.failedShare)}</span>
  return (
    <MapNode part={upstream} isChosen={isChosen} state={state}>
      <Facts of={{ Calls: formatRate(figures.rate), Errors: errors, p95: formatMs(figures.p95) }} />
    </MapNode>
  )
}

interface NodeProps {
  part: Bff | Upstream
  isChosen: boolean
  state: VNode
  children: ComponentChildren
}

function MapNode({ part, isChosen, state, children }: NodeProps): VNode {
  const { name, health } = part
  return (
    <a
      class={`node tone-${health.level}`}
      href={linkTo('overview', choiceOf(part))}
      aria-current={isChosen || undefined}
      title={health.what}
      onClick={showDetail}
    >
      <Icon name={health.level} />
      <div class="node-name">
        <strong>{name}</strong>
        <small>{state}</small>
      </div>
      {children}
    </a>
  )
}

/** On a narrow screen it lies below the map, out of sight. */
function showDetail(): void {
  const detail = document.querySelector('.detail')
  if (detail && getComputedStyle(detail).position !== 'sticky') detail.scrollIntoView()
}
