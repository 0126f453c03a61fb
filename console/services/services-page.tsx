import type { VNode } from 'preact'
import type { Page, PageProps, ServiceSummary, Status } from '../data/types.ts'
import { useLive } from '../data/use-live.ts'
import { PageHead } from '../parts/page-head.tsx'
import { offsetIn, Pager, pathOfPage } from '../parts/pager.tsx'
import { Empty, Loaded } from '../parts/states.tsx'
import { FileService, PublishedService } from './service-rows.tsx'

export function ServicesPage({ choices }: PageProps): VNode {
  const offset = offsetIn(choices)
  const published = useLive<Page<ServiceSummary>>(pathOfPage('services', offset))
  const { data: status } = useLive<Status>('status')
  const inFiles = status?.services.filter(({ from }) => from === 'file') ?? []

  return (
    <>
      <PageHead
        title="Services"
        about="What backend teams have added to the gateway: their upstreams, types and routes."
      />
      {inFiles.length > 0 && (
        <>
          <h2 class="list-title">In files</h2>
          <div class="card">
            {inFiles.map(({ name }, at) => (
              <FileService key={name} name={name} status={status} startsOpen={at === 0} />
            ))}
          </div>
        </>
      )}
      <h2 class="list-title">Published</h2>
      <Loaded live={published}>
        {({ data, next }) => (
          <>
            {data.length > 0 ? (
              <div class="card">
                {data.map((service, at) => (
                  <PublishedService key={service.name} service={service} status={status} startsOpen={at === 0} />
                ))}
              </div>
            ) : (
              <NonePublished />
            )}
            <Pager page="services" offset={offset} next={next} />
          </>
        )}
      </Loaded>
    </>
  )
}

function NonePublished(): VNode {
  return (
    <Empty icon="box" title="No published services">
      <p>A team can add its service while the gateway runs. Its last ten versions then show here.</p>
      <pre>weft publish service.yaml --admin {new URL('.', location.href).href.slice(0, -1)}</pre>
    </Empty>
  )
}
