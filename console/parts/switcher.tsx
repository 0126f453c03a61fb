import type { VNode } from 'preact'
import { linkTo } from '../data/place.ts'

interface Option {
  name: string
  href: string
  isChosen: boolean
  count?: number
}

export function Switcher({ label, options }: { label: string; options: Option[] }): VNode {
  return (
    <nav class="switcher" aria-label={label}>
      {options.map(({ name, href, isChosen, count }) => (
        <a key={name} href={href} aria-current={isChosen || undefined}>
          {name} {count !== undefined && <span class="count">{count}</span>}
        </a>
      ))}
    </nav>
  )
}

export function BffSwitcher(props: { page: string; bffs: { name: string }[]; chosen: string | undefined }): VNode {
  const { page, bffs, chosen } = props
  const options = bffs.map(({ name }) => ({ name, href: linkTo(page, { bff: name }), isChosen: name === chosen }))
  return <Switcher label="BFF" options={options} />
}
