import type { VNode } from 'preact'
import type { PageProps, Status } from '../data/types.ts'
import { useLive } from '../data/use-live.ts'
import { Icon } from '../parts/icon.tsx'
import { PageHead } from '../parts/page-head.tsx'
import { Loaded } from '../parts/states.tsx'
import { BffSwitcher } from '../parts/switcher.tsx'
import { RouteTable } from './route-table.tsx'

export function RoutesPage({ overview, choices }: PageProps): VNode {
  const live = useLive<Status>('status')
  const chosen = (overview.bffs.find(({ name }) => name === choices.bff) ?? overview.bffs[0])?.name
  return (
    <>
      <PageHead title="Routes" about="In the order in which they are tried. A request goes to the first that fits.">
        <BffSwitcher page="routes" bffs={overview.bffs} chosen={chosen} />
      </PageHead>
      <Loaded live={live}>
        {({ bffs, warnings }) => (
          <>
            {bffs
              .filter(({ name }) => name === chosen)
              .map((bff) => (
                <RouteTable key={bff.name} bff={bff} />
              ))}
            {warnings.length > 0 && <Warnings warnings={warnings} />}
          </>
        )}
      </Loaded>
    </>
  )
}

function Warnings({ warnings }: { warnings: string[] }): VNode {
  return (
    <section class="card warnings tone-warning">
      <h2>
        <Icon name="warning" /> The config has warnings
      </h2>
      <pre>{warnings.join('\n')}</pre>
    </section>
  )
}
