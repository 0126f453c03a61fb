import type { ComponentChildren, VNode } from 'preact'

interface Props {
  title: string
  about: string
  /** Its controls. */
  children?: ComponentChildren
}

export function PageHead({ title, about, children }: Props): VNode {
  return (
    <div class="page-head">
      <div>
        <h1>{title}</h1>
        <p>{about}</p>
      </div>
      {children}
    </div>
  )
}
