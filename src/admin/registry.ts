import { randomUUID } from 'node:crypto'
import type { Fields } from '../core/values.ts'
import { type RecordChanges, type Records, StoreDown } from '../store/store.ts'

/** One publish of a service. */
export interface Version {
  version: number
  /** In ISO 8601. */
  publishedAt: string
  /** The body of the request, as it came. */
  bundle: Fields
}

/** A service's record. The last of its versions is the one to serve. */
export interface History {
  /** The highest number so far, which a rollback does not give out again. */
  lastVersion: number
  versions: Version[]
}

/** All published services at one moment. */
export interface Published {
  /** Changes with every change. It is `undefined` in a store that has seen none. */
  revision: unknown
  histories: ReadonlyMap<string, History>
}

export const NONE_PUBLISHED: Published = { revision: undefined, histories: new Map() }

const KIND = 'service'
const REVISION = 'meta/revision'
const MOST_VERSIONS = 10

/** The published services in the store. */
export class Registry {
  constructor(private readonly records: Records) {}

  async all(): Promise<Map<string, History>> {
    return (await this.records.list(KIND)) as Map<string, History>
  }

  async historyOf(name: string): Promise<History | undefined> {
    return (await this.records.get(`${KIND}/${name}`)) as History | undefined
  }

  revision(): Promise<unknown> {
    return this.records.get(REVISION)
  }

  /** The revision is read first, so a change in between is found again. A store that is down or was emptied gives `known`. */
  async read(known: Published): Promise<Published> {
    try {
      const revision = await this.revision()
      return revision === undefined && known.revision !== undefined ? known : { revision, histories: await this.all() }
    } catch (error) {
      if (error instanceof StoreDown) return known
      throw error
    }
  }

  /** Writes or removes one service, and other records with it. It gives `undefined` where the store is no longer as `before`. */
  async save(
    before: Published,
    name: string,
    history: History | undefined,
    alongWith: RecordChanges,
  ): Promise<Published | undefined> {
    const histories = new Map([...before.histories].filter(([other]) => other !== name))
    if (history) histories.set(name, history)
    const revision = randomUUID()
    const changes = new Map([...alongWith, [`${KIND}/${name}`, history], [REVISION, revision]])
    return (await this.records.write(changes, new Map([[REVISION, before.revision]])))
      ? { revision, histories }
      : undefined
  }

  /** For a store that has lost its data. Of several replicas, the first does it. */
  restore({ revision, histories }: Published, alongWith: RecordChanges): Promise<boolean> {
    const services = [...histories].map(([name, history]): [string, unknown] => [`${KIND}/${name}`, history])
    return this.records.write(
      new Map([...alongWith, ...services, [REVISION, revision]]),
      new Map([[REVISION, undefined]]),
    )
  }
}

/** The bundle to serve of each. */
export function bundlesOf({ histories }: Published): Map<string, Fields> {
  return new Map([...histories].map(([name, { versions }]) => [name, versions.at(-1)?.bundle as Fields]))
}

/** The same bundle again is no new version, so a job that publishes at each deploy does not push the old ones out. */
export function withVersion(history: History | undefined, bundle: Fields): History {
  if (history && JSON.stringify(history.versions.at(-1)?.bundle) === JSON.stringify(bundle)) return history
  const version = (history?.lastVersion ?? 0) + 1
  const versions = [...(history?.versions ?? []), { version, publishedAt: new Date().toISOString(), bundle }]
  return { lastVersion: version, versions: versions.slice(-MOST_VERSIONS) }
}

/** `undefined` where there is no earlier version. */
export function rolledBack(history: History): History | undefined {
  return history.versions.length > 1 ? { ...history, versions: history.versions.slice(0, -1) } : undefined
}
