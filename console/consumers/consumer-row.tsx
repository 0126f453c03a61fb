import type { VNode } from 'preact'
import type { ConsumerRecord, Credential, Page } from '../data/types.ts'
import { useLive } from '../data/use-live.ts'
import { Badge } from '../parts/badge.tsx'
import { Facts } from '../parts/facts.tsx'
import { Fold } from '../parts/fold.tsx'
import { formatDate } from '../parts/format.ts'
import { Loaded } from '../parts/states.tsx'

export function ConsumerRow({ consumer, startsOpen }: { consumer: ConsumerRecord; startsOpen: boolean }): VNode {
  const { id, username, customId, groups, createdAt } = consumer
  const summary = (
    <span class="entry">
      <strong>{username}</strong>
      {groups.map((group) => (
        <Badge key={group} tone="accent">
          {group}
        </Badge>
      ))}
      <span class="muted">Added {formatDate(createdAt)}</span>
    </span>
  )
  return (
    <Fold summary={summary} startsOpen={startsOpen}>
      <Facts of={{ Id: <code>{id}</code>, 'Custom id': customId }} />
      <Credentials title="API keys" path={`consumers/${id}/keys`} />
      <Credentials title="Signing credentials" path={`consumers/${id}/jwt`} />
    </Fold>
  )
}

function Credentials({ title, path }: { title: string; path: string }): VNode {
  const live = useLive<Page<Pick<Credential, 'id' | 'createdAt' | 'expiresAt'>>>(path)
  return (
    <div>
      <h3>{title}</h3>
      <Loaded live={live}>
        {({ data, next }) => (
          <ul class="credentials">
            {data.map(({ id, createdAt, expiresAt }) => (
              <li key={id}>
                <code>{id}</code>
                <span class="muted">Made {formatDate(createdAt)}</span>
                <Expiry at={expiresAt} />
              </li>
            ))}
            {data.length === 0 && <li>None</li>}
            {next !== null && <li class="muted">Only the first {data.length} are listed.</li>}
          </ul>
        )}
      </Loaded>
    </div>
  )
}

function Expiry({ at }: { at: string | null }): VNode {
  if (at === null) return <Badge>Never expires</Badge>
  return Date.parse(at) > Date.now() ? <Badge>Expires {formatDate(at)}</Badge> : <Badge tone="failing">Expired</Badge>
}
