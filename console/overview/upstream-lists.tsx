import type { VNode } from 'preact'
import type { Upstream } from '../data/types.ts'
import { Badge, type Tone } from '../parts/badge.tsx'
import { isTrouble } from './health.ts'

const LATELY_MS = 60_000

const EFFECTS: Record<string, [Tone, string]> = {
  failed: ['failing', 'Errors'],
  degraded: ['warning', 'Degraded'],
}

const HOST_STATES: Record<Upstream['hosts'][number]['health'], [Tone, string]> = {
  up: ['ok', 'Up'],
  down: ['failing', 'Down'],
  unknown: ['idle', 'Not called yet'],
}

export function Screens({ upstream, now }: { upstream: Upstream; now: number }): VNode | null {
  if (upstream.screens.length === 0) return null
  // The gateway lists the latest first, which would have them change places each second.
  const screens = upstream.screens.toSorted((a, b) => a.screen.localeCompare(b.screen) || a.bff.localeCompare(b.bff))
  return (
    <div>
      <h3>Screens that use it</h3>
      <ul class="detail-list">
        {screens.map(({ bff, screen, hurtAt = 0, effect = '' }) => {
          const [tone, word] = (isTrouble(upstream.health) && now - hurtAt < LATELY_MS && EFFECTS[effect]) || []
          return (
            <li key={`${bff} ${screen}`}>
              <span>
                {screen} <span class="muted">{bff}</span>
              </span>
              {tone && <Badge tone={tone}>{word}</Badge>}
            </li>
          )
        })}
      </ul>
    </div>
  )
}

export function Hosts({ upstream }: { upstream: Upstream }): VNode {
  return (
    <div>
      <h3>Hosts</h3>
      <ul class="detail-list">
        {upstream.hosts.map(({ host, health }) => (
          <li key={host}>
            <code>{host}</code>
            <Badge tone={HOST_STATES[health][0]}>{HOST_STATES[health][1]}</Badge>
          </li>
        ))}
      </ul>
    </div>
  )
}
