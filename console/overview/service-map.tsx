import type { VNode } from 'preact'
import type { Bff, Overview, Upstream } from '../data/types.ts'
import { isTrouble, troubledAmong } from './health.ts'
import { MapLinks } from './map-links.tsx'
import { BffNode, UpstreamNode } from './map-nodes.tsx'

/** Up to here all fit on a screen, and keep their places. Past it, those in trouble move to the top. */
const MOST_IN_SIGHT = 8

export function ServiceMap({ overview, chosen }: { overview: Overview; chosen: Bff | Upstream | undefined }): VNode {
  const { bffs, upstreams: all } = overview
  const upstreams =
    all.length > MOST_IN_SIGHT ? [...troubledAmong(all), ...all.filter(({ health }) => !isTrouble(health))] : all

  return (
    <section class="card map" aria-label="Map">
      <h2 class="map-head of-bffs">BFFs</h2>
      <ul class="map-bffs">
        {bffs.map((bff) => (
          <li key={bff.name}>
            <BffNode bff={bff} isChosen={bff === chosen} />
          </li>
        ))}
      </ul>
      <MapLinks bffs={bffs} upstreams={upstreams} chosen={chosen} />
      <div class="map-head of-upstreams">
        <h2>Backends</h2>
        <span aria-hidden="true">Calls</span>
        <span aria-hidden="true">Errors</span>
        <span aria-hidden="true">p95</span>
      </div>
      <ul class="map-upstreams">
        {upstreams.map((upstream) => (
          <li key={upstream.name} class={isTrouble(upstream.health) ? 'troubled' : undefined}>
            <UpstreamNode upstream={upstream} isChosen={upstream === chosen} />
          </li>
        ))}
        {upstreams.length === 0 && <li class="muted">The config has no upstreams.</li>}
      </ul>
      <p class="map-foot">
        Figures are of the last ten seconds. 95% of replies are quicker than p95. Choose a part to see more.
      </p>
    </section>
  )
}
