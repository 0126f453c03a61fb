import type { Problem } from '../../core/problems.ts'
import type { GatewaySetup } from '../../gateway/gateway.ts'
import type { Addresses } from '../../gateway/ports.ts'
import type { Operations } from '../../store/shared/remote.ts'
import type { Snapshots } from '../../telemetry/monitor.ts'

export type WorkerSetup = Pick<GatewaySetup, 'config' | 'only' | 'graphiql' | 'isMock'>

/** What a primary asks of a worker. */
export interface WorkerMethods {
  /** Loads the config, and listens. */
  start(setup: WorkerSetup): Promise<{ addresses: Addresses; warnings: Problem[] }>
  /** Gives the config's warnings. */
  reload(): Promise<Problem[]>
  hasChangedFiles(): boolean
  snapshot(kind: keyof Snapshots): Promise<Snapshots[keyof Snapshots]> | undefined
  /** Something in the cache has been invalidated. */
  hearNews(): void
}

/** What a worker asks of its primary. */
export interface PrimaryMethods extends Operations {
  reloadAll(): Promise<Problem[]>
  snapshots(kind: keyof Snapshots): Promise<Snapshots[keyof Snapshots][]>
}
