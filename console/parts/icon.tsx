import type { VNode } from 'preact'

const RING = 'M8 1.75a6.25 6.25 0 1 0 0 12.5a6.25 6.25 0 0 0 0-12.5'

/** Each level has a shape of its own, so that colour is never the only sign. */
const PATHS = {
  ok: `${RING}M5.4 8.2l1.8 1.8l3.4-3.8`,
  warning: 'M8 2l6.4 11.25H1.6zM8 6.6v2.8M8 11.3v.01',
  failing: 'M5.4 1.75h5.2l3.65 3.65v5.2l-3.65 3.65H5.4L1.75 10.6V5.4zM6 6l4 4M10 6l-4 4',
  idle: `${RING}M5.5 8h5`,
  chevron: 'M6 3.5L10.5 8L6 12.5',
  arrow: 'M3 8h10M9 4l4 4l-4 4',
  theme: `${RING}M8 1.75v12.5M8 5.5l2.9-2.9M8 9l5-4.6M8 12.4l6-5.6`,
  leave: 'M6.5 2.5h-4v11h4M6.5 8H14M11 5l3 3l-3 3',
  pulse: 'M1.5 8h3l2-5l3 10l2-5h3',
  route: 'M2 8h4.5l3-4H14M6.5 8l3 4H14M12 2l2 2l-2 2M12 10l2 2l-2 2',
  box: 'M8 1.75l5.5 3v6.5l-5.5 3l-5.5-3v-6.5zM2.5 4.75L8 7.9l5.5-3.15M8 7.9v6.3',
  key: 'M5 8a3 3 0 1 0 0 6a3 3 0 0 0 0-6M7.2 8.8L13.5 2.5M11.5 4.5l2 2',
}

export type IconName = keyof typeof PATHS

export function Icon({ name }: { name: IconName }): VNode {
  return (
    <svg class={`icon icon-${name}`} viewBox="0 0 16 16" aria-hidden="true">
      <path d={PATHS[name]} />
    </svg>
  )
}
