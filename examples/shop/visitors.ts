import { randomUUID } from 'node:crypto'

/** The start of the id of each of their requests. */
export const VISITOR = 'visitor-'

const PAUSE_MS = 200
const STAY_MS = 5 * 60_000

const SCREENS = [
  ['mobile', '/mobile/dashboard'],
  ['web', '/web/dashboard'],
  ['mobile', '/mobile/dashboard'],
  ['web', '/web/products?search=linen'],
  ['web', '/reviews/latest'],
  ['web', '/api/orders?limit=2'],
] as const

/** Made-up customers who open a few screens each second, so that the console has something to show. They only read. */
export class Visitors {
  #timer: NodeJS.Timeout | undefined
  #leaveAt = 0
  #visits = 0
  #areSentHome = false

  constructor(private readonly token: string) {}

  /** They stay for five minutes after the last invitation. */
  invite(urls: Record<string, string>): void {
    this.#leaveAt = Date.now() + STAY_MS
    if (!this.#timer && !this.#areSentHome) this.#visit(urls)
  }

  sendHome(): void {
    this.#areSentHome = true
    clearTimeout(this.#timer)
  }

  #visit(urls: Record<string, string>): void {
    const [bff, path] = SCREENS[this.#visits++ % SCREENS.length] ?? SCREENS[0]
    const headers = { authorization: `Bearer ${this.token}`, 'x-request-id': VISITOR + randomUUID().slice(0, 8) }
    fetch(urls[bff] + path, { headers })
      .then((response) => response.arrayBuffer())
      .catch(() => undefined)
    const pause = PAUSE_MS * (0.5 + Math.random())
    this.#timer = Date.now() < this.#leaveAt ? setTimeout(() => this.#visit(urls), pause) : undefined
  }
}
