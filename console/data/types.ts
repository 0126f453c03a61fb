import type { Overview } from '../../src/telemetry/activity/overview.ts'
import type { Place } from './place.ts'

export type * from '../../src/admin/views.ts'
export type { ConsumerRecord, Credential } from '../../src/store/consumers/records.ts'
export type { Health } from '../../src/telemetry/activity/diagnosis.ts'
export type { Figures, Overview, Series } from '../../src/telemetry/activity/overview.ts'
export type { RecentRequest } from '../../src/telemetry/activity/recent-requests.ts'

export type Bff = Overview['bffs'][number]
export type Upstream = Overview['upstreams'][number]

export interface PageProps {
  overview: Overview
  choices: Place['choices']
}
