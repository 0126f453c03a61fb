import type { VNode } from 'preact'
import type { ConsumerRecord, Page, PageProps } from '../data/types.ts'
import { useLive } from '../data/use-live.ts'
import { PageHead } from '../parts/page-head.tsx'
import { offsetIn, Pager, pathOfPage } from '../parts/pager.tsx'
import { Empty, Loaded } from '../parts/states.tsx'
import { ConsumerRow } from './consumer-row.tsx'

export function ConsumersPage({ choices }: PageProps): VNode {
  const offset = offsetIn(choices)
  const live = useLive<Page<ConsumerRecord>>(pathOfPage('consumers', offset))
  return (
    <>
      <PageHead
        title="Consumers"
        about="The applications that have credentials of their own. No key is ever shown here."
      />
      <Loaded live={live}>
        {({ data, next }) => (
          <>
            {data.length > 0 ? (
              <div class="card">
                {data.map((consumer, at) => (
                  <ConsumerRow key={consumer.id} consumer={consumer} startsOpen={at === 0} />
                ))}
              </div>
            ) : (
              <NoConsumers />
            )}
            <Pager page="consumers" offset={offset} next={next} />
          </>
        )}
      </Loaded>
    </>
  )
}

function NoConsumers(): VNode {
  const command = [
    `curl ${new URL('consumers', location.href)}`,
    '-H "Authorization: Bearer $WEFT_ADMIN_TOKEN"',
    `--json '{"username": "partner"}'`,
  ]
  return (
    <Empty icon="key" title="No consumers">
      <p>Add one for each partner or job that calls with an API key.</p>
      <pre>{command.join(' \\\n  ')}</pre>
    </Empty>
  )
}
