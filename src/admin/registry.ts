import type { Fields } from '../core/values.ts'
import type { Records } from '../store/records.ts'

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

const PREFIX = 'service/'
const MOST_VERSIONS = 10

/** The published services in the store. */
export class Registry {
  readonly #records: Records

  constructor(records: Records) {
    this.#records = records
  }

  async all(): Promise<Map<string, History>> {
    return (await this.#records.list(PREFIX)) as Map<string, History>
  }

  async historyOf(name: string): Promise<History | undefined> {
    return (await this.#records.get(PREFIX + name)) as History | undefined
  }

  /** Writes a service's record, or removes it, and other records with it, all at once. */
  save(name: string, history: History | undefined, alongWith: ReadonlyMap<string, unknown>): Promise<void> {
    return this.#records.write(new Map([...alongWith, [PREFIX + name, history]]))
  }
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
