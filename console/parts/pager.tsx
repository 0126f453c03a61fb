import type { VNode } from 'preact'
import { linkTo, type Place } from '../data/place.ts'

const PAGE_SIZE = 50

export const offsetIn = ({ offset = '' }: Place['choices']): number => (/^\d{1,9}$/.test(offset) ? Number(offset) : 0)

export const pathOfPage = (list: string, offset: number): string => `${list}?size=${PAGE_SIZE}&offset=${offset}`

export function Pager({ page, offset, next }: { page: string; offset: number; next: number | null }): VNode | null {
  if (offset === 0 && next === null) return null
  const step = (name: string, to: number): VNode => (
    <a class="button" href={linkTo(page, { offset: String(to) })}>
      {name}
    </a>
  )
  return (
    <nav class="pager" aria-label="More of this list">
      {offset > 0 && step('Previous', Math.max(0, offset - PAGE_SIZE))}
      {next !== null && step('Next', next)}
    </nav>
  )
}
