import type { ComponentChildren, VNode } from 'preact'
import type { Health } from '../data/types.ts'

export type Tone = Health['level'] | 'accent'

export const LEVEL_NAMES: Record<Health['level'], string> = {
  failing: 'Failing',
  warning: 'Needs a look',
  ok: 'Healthy',
  idle: 'Idle',
}

export function Badge({ tone = 'idle', children }: { tone?: Tone; children: ComponentChildren }): VNode {
  return <span class={`badge tone-${tone}`}>{children}</span>
}
