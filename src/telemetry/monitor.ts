import type { ServedRequest } from '../core/request.ts'
import type { Ending, Trail } from '../core/trail.ts'
import { Activity } from './activity/activity.ts'
import { Metrics } from './metrics/metrics.ts'
import type { Verdict } from './verdict.ts'

export interface EndedRequest {
  request: ServedRequest
  trail: Trail
  ending: Ending
  verdict: Verdict
  /** Until its reply began, and the part of that in which no call was under way. */
  ms: number
  gatewayMs: number
  /** As a label: a shipped operation's name, or `other`. `undefined` where it ran none. */
  operation: string | undefined
}

/** What is read off one process when someone asks. */
export interface Readings {
  bffs: { name: string; connections: number; bytesIn: number; bytesOut: number }[]
  upstreams: UpstreamReading[]
  store: { kind: string; isDown: boolean }
}

export interface UpstreamReading {
  name: string
  protocol: string
  breaker: 'closed' | 'open' | 'halfOpen' | 'off'
  hosts: { host: string; health: 'up' | 'down' | 'unknown' }[]
}

/** What the admin port shows of one process. It outlives reloads. */
export class Monitor {
  readonly metrics = new Metrics()
  readonly activity = new Activity()

  /** As JSON, so that those of several workers can be added up. */
  async snapshot<Kind extends keyof Snapshots>(kind: Kind, readings: Readings): Promise<Snapshots[Kind]> {
    return (await this[kind].snapshot(readings)) as Snapshots[Kind]
  }
}

export interface Snapshots {
  metrics: Awaited<ReturnType<Metrics['snapshot']>>
  activity: ReturnType<Activity['snapshot']>
}
