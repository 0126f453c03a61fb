import type { VNode } from 'preact'
import type { Bff, Upstream } from '../data/types.ts'
import { isTrouble } from './health.ts'

interface Props {
  bffs: Bff[]
  upstreams: Upstream[]
  chosen: Bff | Upstream | undefined
}

/** Both columns share their height equally among their nodes, so nothing has to be measured. */
const middleOf = (at: number, all: readonly unknown[]): number => ((at + 0.5) / all.length) * 100

/** A line for each BFF and upstream that it has called lately. The busier, the thicker. */
export function MapLinks({ bffs, upstreams, chosen }: Props): VNode {
  const links = bffs.flatMap((bff, from) =>
    upstreams.flatMap((upstream, to) => {
      const link = bff.links.find((one) => one.upstream === upstream.name)
      if (!link) return []
      const [start, end] = [middleOf(from, bffs), middleOf(to, upstreams)]
      const isHurt = link.rate > 0 && isTrouble(upstream.health)
      const calmTone = link.rate > 0 && (bff === chosen || upstream === chosen) ? 'accent' : 'idle'
      const tone = isHurt ? upstream.health.level : calmTone
      return {
        ...link,
        key: `${bff.name} ${upstream.name}`,
        isHurt,
        tone,
        path: `M0 ${start}C55 ${start} 45 ${end} 100 ${end}`,
      }
    }),
  )
  const busiest = Math.max(1, ...links.map(({ rate }) => rate))
  const troubleOnTop = links.toSorted((a, b) => Number(a.isHurt) - Number(b.isHurt))

  return (
    <div class="map-links">
      <svg viewBox="0 0 100 100" preserveAspectRatio="none" aria-hidden="true">
        {troubleOnTop.map(({ key, path, rate, tone, isHurt }) => (
          <path
            key={key}
            d={path}
            class={`tone-${tone} ${isHurt ? 'hurt' : ''} ${rate === 0 ? 'quiet' : ''}`}
            stroke-width={isHurt ? 2.25 : 1 + rate / busiest}
          />
        ))}
      </svg>
    </div>
  )
}
