import type { ComponentChildren, VNode } from 'preact'
import type { Live } from '../data/use-live.ts'
import { Icon, type IconName } from './icon.tsx'

interface EmptyProps {
  icon: IconName
  title: string
  children: ComponentChildren
}

export function Empty({ icon, title, children }: EmptyProps): VNode {
  return (
    <div class="card empty">
      <Icon name={icon} />
      <h2>{title}</h2>
      {children}
    </div>
  )
}

/** Shows data once it is there, and else why it is not. */
export function Loaded<Data>({ live, children }: { live: Live<Data>; children: (data: Data) => VNode }): VNode {
  if (live.data !== undefined) return children(live.data)
  if (!live.error) return <p class="loading">Loading…</p>
  return (
    <Empty icon="warning" title="This could not be loaded">
      <p>{live.error.message} The console keeps trying.</p>
    </Empty>
  )
}
