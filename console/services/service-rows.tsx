import type { VNode } from 'preact'
import type { ServiceDetail, ServiceSummary, Status } from '../data/types.ts'
import { useLive } from '../data/use-live.ts'
import { Badge } from '../parts/badge.tsx'
import { Facts } from '../parts/facts.tsx'
import { Fold } from '../parts/fold.tsx'
import { formatDate } from '../parts/format.ts'
import { Loaded } from '../parts/states.tsx'

interface RowProps {
  status: Status | undefined
  startsOpen: boolean
}

export function FileService({ name, status, startsOpen }: RowProps & { name: string }): VNode {
  const summary = (
    <span class="entry">
      <strong>{name}</strong>
      <Badge tone="ok">Served</Badge>
      <span class="muted">Changes with a reload</span>
    </span>
  )
  return (
    <Fold summary={summary} startsOpen={startsOpen}>
      <Contents name={name} status={status} />
    </Fold>
  )
}

export function PublishedService({ service, status, startsOpen }: RowProps & { service: ServiceSummary }): VNode {
  const { name, version, publishedAt, isServed, problems } = service
  const summary = (
    <span class="entry">
      <strong>{name}</strong>
      <Badge tone={isServed ? 'ok' : 'failing'}>{isServed ? 'Served' : 'Not served'}</Badge>
      <span class="muted">
        Version {version}, {publishedAt && formatDate(publishedAt)}
      </span>
    </span>
  )
  return (
    <Fold summary={summary} startsOpen={startsOpen}>
      {isServed ? <Contents name={name} status={status} /> : <pre class="bad">{problems.join('\n')}</pre>}
      <History name={name} />
    </Fold>
  )
}

function Contents({ name, status }: { name: string; status: Status | undefined }): VNode | null {
  if (!status) return null
  const upstreams = status.upstreams.filter(({ service }) => service === name).map((upstream) => upstream.name)
  const routes = status.bffs.flatMap((bff) => bff.routes).filter(({ service }) => service === name)
  const paths = [...new Set(routes.map(({ path }) => path))]
  return <Facts of={{ Backends: upstreams.join(', ') || 'None', Routes: paths.join(', ') || 'None' }} />
}

function History({ name }: { name: string }): VNode {
  const live = useLive<ServiceDetail>(`services/${encodeURIComponent(name)}`)
  return (
    <Loaded live={live}>
      {({ versions }) => (
        <ol class="history" aria-label="History">
          {versions.toReversed().map(({ version, publishedAt }, at) => (
            <li key={version}>
              <strong>Version {version}</strong>
              <time class="muted">{formatDate(publishedAt)}</time>
              {at === 0 && <Badge tone="accent">Current</Badge>}
            </li>
          ))}
        </ol>
      )}
    </Loaded>
  )
}
