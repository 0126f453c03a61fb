import { randomUUID } from 'node:crypto'
import { digest } from '../../core/digest.ts'
import { BY_PERMISSIONS } from '../../core/freshness.ts'
import type { Headers, ServedRequest } from '../../core/request.ts'
import { variesBy } from '../../core/template/scope.ts'
import type { CacheStore } from '../../store/store.ts'
import { KeptReply } from './kept-reply.ts'
import { variantKey } from './variants.ts'

/** Leads to the replies of one URL. A write gives it a new `epoch`, which no older reply has in its key. */
interface Label {
  epoch: string
  /** The headers that its last reply varied by. */
  vary: string[]
  expiresAt: number
}

const headersNamed = (names: readonly string[]): string[] =>
  variesBy(names.map((name) => ({ scope: 'headers', path: [name] })))

const CREDENTIALS = [BY_PERMISSIONS, ...headersNamed(['authorization', 'cookie'])]
/** It differs every time, and changes no reply. */
const [REQUEST_ID] = variesBy([{ scope: 'request', path: ['id'] }])
/** How long a write is remembered, for a read that began before it and has yet to land. */
const SLOWEST_READ_MS = 600_000

/** The proxied replies that are kept for one URL, as one request sees them. */
export class Shelf {
  readonly #key: string
  #label: Label | undefined
  #foundAt: string | undefined

  constructor(
    private readonly store: CacheStore,
    generation: string,
    private readonly request: ServedRequest,
  ) {
    this.#key = `proxied:${digest(JSON.stringify([generation, request.path, request.search]))}`
  }

  async find(): Promise<KeptReply | undefined> {
    const label = await this.#readLabel()
    this.#label = label
    if (!label) return undefined
    const keys = [true, false].map((isPersonal) => this.#variantKey(label, isPersonal))
    const entries = await this.store.get(keys)
    const at = entries.findIndex(Boolean)
    this.#foundAt = keys[at]
    return entries[at] && KeptReply.parse(entries[at].value)
  }

  dropFound(): void {
    if (this.#foundAt) this.store.set(this.#foundAt, { value: '', expiresAt: 0 })
  }

  /** Gives what keeps a reply once its body is there, unless the URL has been written to since `find`. */
  placeFor(kept: KeptReply, { vary, 'content-encoding': encoding }: Headers): (body: Buffer) => Promise<void> {
    const names = `${vary ?? ''} ${encoding ? 'accept-encoding' : ''}`.toLowerCase().match(/[^\s,]+/g) ?? []
    const label = {
      epoch: this.#label?.epoch ?? randomUUID(),
      vary: [...new Set(names)].sort(),
      expiresAt: kept.expiresAt,
    }
    const key = this.#variantKey(label, kept.mayBePersonal)
    return async (body) => {
      const now = await this.#readLabel()
      if (now?.epoch !== this.#label?.epoch) return
      kept.body = body
      this.store.set(key, { value: String(kept), expiresAt: label.expiresAt })
      this.#writeLabel({ ...label, expiresAt: Math.max(label.expiresAt, now?.expiresAt ?? 0) })
    }
  }

  clear(): void {
    this.#writeLabel({ epoch: randomUUID(), vary: [], expiresAt: Date.now() + SLOWEST_READ_MS })
  }

  #variantKey({ epoch, vary }: Label, isPersonal: boolean): string {
    const { bff, host, route, sender } = this.request
    const ofRoute = route?.proxied?.varies.filter((part) => part !== REQUEST_ID) ?? []
    const varies = [...ofRoute, ...headersNamed(vary), ...(isPersonal ? CREDENTIALS : [])]
    const place = digest(JSON.stringify([epoch, bff, sender.scheme, host, route?.id]))
    return variantKey(`${this.#key}:${place}`, varies, this.request)
  }

  async #readLabel(): Promise<Label | undefined> {
    const [entry] = await this.store.get([this.#key])
    return entry && { ...JSON.parse(entry.value), expiresAt: entry.expiresAt }
  }

  #writeLabel({ expiresAt, ...label }: Label): void {
    this.store.set(this.#key, { value: JSON.stringify(label), expiresAt })
  }
}
