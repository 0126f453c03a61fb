import type { ComponentChildren, VNode } from 'preact'

/** Named values, side by side. One that is missing is left out. */
export function Facts({ of }: { of: Record<string, ComponentChildren> }): VNode {
  const present = Object.entries(of).filter(([, value]) => value !== undefined && value !== null && value !== '')
  return (
    <dl class="facts">
      {present.map(([name, value]) => (
        <div key={name}>
          <dt>{name}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  )
}
