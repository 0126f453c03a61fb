import type { VNode } from 'preact'
import { useRef } from 'preact/hooks'
import type { PageProps } from '../data/types.ts'
import { Detail } from './detail.tsx'
import { troubledAmong } from './health.ts'
import { ServiceMap } from './service-map.tsx'
import { Verdict } from './verdict.tsx'

export function OverviewPage({ overview, choices }: PageProps): VNode {
  const { bffs, upstreams } = overview
  // Until the user chooses, the one at fault is shown, and stays so that its recovery is seen too.
  const lastBlamed = useRef<string | undefined>(undefined)
  lastBlamed.current = troubledAmong(upstreams)[0]?.name ?? lastBlamed.current
  const chosen =
    bffs.find(({ name }) => name === choices.bff) ??
    upstreams.find(({ name }) => name === (choices.upstream ?? lastBlamed.current)) ??
    troubledAmong(bffs)[0] ??
    bffs[0]

  return (
    <>
      <Verdict overview={overview} />
      <div class="map-and-detail">
        <ServiceMap overview={overview} chosen={chosen} />
        {chosen && <Detail part={chosen} overview={overview} />}
      </div>
    </>
  )
}
