import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import { isFailure } from '../../src/core/call-outcome.ts'
import { linkTo } from '../data/place.ts'
import type { PageProps, RecentRequest } from '../data/types.ts'
import { OFTEN_MS, useLive } from '../data/use-live.ts'
import { counted } from '../parts/format.ts'
import { PageHead } from '../parts/page-head.tsx'
import { Empty, Loaded } from '../parts/states.tsx'
import { Switcher } from '../parts/switcher.tsx'
import { KINDS, RequestRow } from './request-row.tsx'

const keyOf = ({ at, id, ms }: RecentRequest): string => `${at} ${ms} ${id}`

export function RequestsPage({ choices }: PageProps): VNode {
  const live = useLive<{ data: RecentRequest[] }>('activity/requests', 2 * OFTEN_MS)
  const { kind, upstream } = choices
  const all = live.data?.data.filter((request) => upstream === undefined || isHurtBy(request, upstream)) ?? []
  const ofKind = (wanted: string | undefined): RecentRequest[] => all.filter((one) => !wanted || one.kind === wanted)
  const options = ([undefined, 'failed', 'degraded', 'slow'] as const).map((one) => ({
    name: one ? KINDS[one].name : 'All',
    href: linkTo('requests', { kind: one, upstream }),
    isChosen: one === kind,
    count: ofKind(one).length,
  }))

  return (
    <>
      <PageHead
        title="Requests"
        about="The latest that failed, were degraded, or took over a second. No body or header is kept."
      >
        <Switcher label="Kind" options={options} />
      </PageHead>
      <Loaded live={live}>
        {() => (
          <RequestList key={`${kind} ${upstream} ${ofKind(kind).length > 0}`} latest={ofKind(kind)} choices={choices} />
        )}
      </Loaded>
    </>
  )
}

function isHurtBy({ kind, calls }: RecentRequest, upstream: string): boolean {
  return calls.some((call) => call.upstream === upstream && (kind === 'slow' || isFailure(call.outcome)))
}

/** It holds still while it is read: newer requests wait behind a button. */
function RequestList({ latest, choices }: { latest: RecentRequest[]; choices: PageProps['choices'] }): VNode {
  const [shown, setShown] = useState(latest)
  const known = new Set(shown.map(keyOf))
  const newer = latest.filter((request) => !known.has(keyOf(request))).length

  return (
    <>
      <div class="list-tools">
        {choices.upstream !== undefined && (
          <p>
            Only those that <strong>{choices.upstream}</strong> has hurt.{' '}
            <a href={linkTo('requests', { kind: choices.kind })}>Show all</a>
          </p>
        )}
        {shown.length > 0 && (
          <button type="button" class="button" aria-disabled={newer === 0} onClick={() => setShown(latest)}>
            {newer > 0 ? `Show ${counted(newer, 'newer request')}` : 'Up to date'}
          </button>
        )}
      </div>
      {shown.length > 0 ? (
        <div class="card">
          {shown.map((request, at) => (
            <RequestRow key={keyOf(request)} request={request} startsOpen={at === 0} />
          ))}
        </div>
      ) : (
        <Empty icon="pulse" title="Nothing to look into">
          <p>A request that goes wrong shows here, with a waterfall of its calls.</p>
        </Empty>
      )}
    </>
  )
}
