import type { ComponentChildren, VNode } from 'preact'
import { useState } from 'preact/hooks'
import { Icon } from './icon.tsx'

interface Props {
  summary: ComponentChildren
  startsOpen?: boolean
  /** They are rendered only while it is open, so they may load what they need. */
  children: ComponentChildren
}

/** A row of a list that opens. */
export function Fold({ summary, startsOpen = false, children }: Props): VNode {
  const [isOpen, setOpen] = useState(startsOpen)
  return (
    <details class="fold" open={isOpen} onToggle={(event) => setOpen(event.currentTarget.open)}>
      <summary>
        <Icon name="chevron" />
        {summary}
      </summary>
      {isOpen && <div class="fold-body">{children}</div>}
    </details>
  )
}
