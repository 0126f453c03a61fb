import { randomUUID } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import type { InFlight } from '../../core/in-flight.ts'
import type { ExpiringRecords } from '../../store/store.ts'
import { ISSUER_DOWN, ISSUER_TIMEOUT_MS, type Issuer } from './issuer.ts'
import type { Grant } from './session.ts'
import type { Found, Sessions } from './sessions.ts'

/** Longer than a call to the issuer can take. After it, the lock of a process that has died is free. */
const LOCK_MS = ISSUER_TIMEOUT_MS + 5000
const POLL_MS = 50
const EARLIEST_RENEWAL_MS = 30_000
/** A token must still be good when it reaches a backend. */
const LONGEST_MARGIN_MS = 2000

interface Parts {
  sessions: Sessions
  issuer: Issuer
  records: ExpiringRecords
  inFlight: InFlight
}

/** Renews access tokens. A refresh token may be good for one use, so only one process at a time uses a login's. */
export class Refresher {
  readonly #running = new Map<string, Promise<Found | undefined>>()

  constructor(private readonly parts: Parts) {}

  /** The login with an access token that is good now, or `undefined` where it has ended. */
  withGoodToken(found: Found): Found | Promise<Found | undefined> {
    const { refreshToken, grantedAt, expiresAt } = found.session.grant
    if (refreshToken === undefined || expiresAt === undefined) return found
    const [life, left] = [expiresAt - grantedAt, expiresAt - Date.now()]
    if (left > Math.min(life / 4, EARLIEST_RENEWAL_MS)) return found
    const renewed = this.#running.get(found.key) ?? this.#start(found)
    return left > Math.min(life / 10, LONGEST_MARGIN_MS) ? found : renewed
  }

  /** It belongs to no request, and a shutdown waits for it: tokens that were fetched and not stored would end the login. */
  #start(found: Found): Promise<Found | undefined> {
    const { inFlight } = this.parts
    const renewed = this.#renewOrWait(found)
    const finish = (): void => {
      this.#running.delete(found.key)
      inFlight.leave()
    }
    this.#running.set(found.key, renewed)
    inFlight.enter()
    renewed.then(finish, finish)
    return renewed
  }

  async #renewOrWait({ key, session: { grant } }: Found): Promise<Found | undefined> {
    const { sessions, issuer, records } = this.parts
    await issuer.discover()
    const lock = key.replace('/', '-lock/')
    const holder = randomUUID()
    for (const until = Date.now() + LOCK_MS; Date.now() < until; await sleep(POLL_MS)) {
      const lockEndsAt = Date.now() + LOCK_MS
      const isHeld = await records.set(lock, { text: holder, lifeMs: LOCK_MS, expected: null })
      try {
        const current = await sessions.read(key)
        if (current?.session.grant.grantedAt !== grant.grantedAt) return current
        if (isHeld) return await this.#renew(key, grant, lockEndsAt)
      } finally {
        if (isHeld) await records.set(lock, { text: null, expected: holder }).catch(() => undefined)
      }
    }
    throw ISSUER_DOWN
  }

  async #renew(key: string, old: Grant, lockEndsAt: number): Promise<Found | undefined> {
    const { sessions, issuer } = this.parts
    const grant = await issuer.refresh(old)
    if (!grant) return void (await sessions.end(key))
    const renewed = await this.#store(key, grant, lockEndsAt)
    // The user has logged out meanwhile.
    if (!renewed) await issuer.revoke(grant)
    return renewed
  }

  /** The old refresh token is spent, so this sits out a short outage of the store. */
  async #store(key: string, grant: Grant, until: number): Promise<Found | undefined> {
    for (;;) {
      try {
        return await this.parts.sessions.update(key, { grant })
      } catch (error) {
        if (Date.now() > until) throw error
        await sleep(POLL_MS)
      }
    }
  }
}
