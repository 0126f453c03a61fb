import type { VNode } from 'preact'
import type { RecentRequest } from '../data/types.ts'
import { Badge } from '../parts/badge.tsx'
import { formatMs } from '../parts/format.ts'
import { type Step, stepsOf } from './steps.ts'

export function Waterfall({ request }: { request: RecentRequest }): VNode {
  const steps = stepsOf(request)
  if (steps.length === 0) return <p class="muted">It called no backend. Look for its id in the gateway's log.</p>
  const total = Math.max(request.ms, ...steps.map(({ start, ms }) => start + (ms ?? 0)))
  const unlisted = request.callCount - request.calls.length

  return (
    <div class="waterfall">
      <div class="step scale" aria-hidden="true">
        <span>Call</span>
        <span class="track">
          <span>0</span>
          <span>{formatMs(total / 2)}</span>
          <span>{formatMs(total)}</span>
        </span>
      </div>
      <ol aria-label="Calls">
        {steps.map((step, at) => (
          <StepRow key={at} step={step} total={total} />
        ))}
      </ol>
      {unlisted > 0 && <p class="muted">{unlisted} more are not listed.</p>}
    </div>
  )
}

function StepRow({ step, total }: { step: Step; total: number }): VNode {
  const { kind, name, detail, start, ms, tone, notes, failure } = step
  const percentOf = (time: number): string => `${(time / total) * 100}%`
  return (
    <li class={`step step-${kind} tone-${tone}`}>
      <span class="step-name">
        <strong>{name}</strong> <span class="muted">{detail}</span>
      </span>
      <span class="track">
        <i style={{ left: percentOf(start), width: ms === null ? undefined : percentOf(ms) }} />
      </span>
      <span class="step-ms">{ms === null ? 'cache' : formatMs(ms)}</span>
      <span class="step-notes">
        {notes.map((note) => (
          <Badge key={note}>{note}</Badge>
        ))}
        {failure && <span class="bad">{failure}</span>}
      </span>
    </li>
  )
}
