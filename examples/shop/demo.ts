import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { mkdtemp, rm } from 'node:fs/promises'
import { type AddressInfo, createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { SignJWT } from 'jose'
import { startBackends } from './services/backends.ts'
import { VISITOR, Visitors } from './visitors.ts'

interface Demo {
  env: Record<string, string>
  admin: { port: number; token: string }
  tour(urls: Record<string, string>): string
  visitors: Visitors
  isOfVisitor(line: string): boolean
  stop(): Promise<void>
}

/** Everything around the gateway that `weft demo` needs: backends, ports, a store, a secret, tokens and visitors. */
export async function startDemo(): Promise<Demo> {
  const backends = await startBackends()
  const secret = randomBytes(32).toString('base64url')
  const token = await new SignJWT({ sub: '1', iss: 'shop-demo', aud: 'shop', scope: 'orders:write' })
    .setProtectedHeader({ alg: 'HS256' })
    .setExpirationTime('30d')
    .sign(Buffer.from(secret))
  const admin = { port: await adminPort(), token: randomBytes(18).toString('base64url') }

  const folder = await mkdtemp(join(tmpdir(), 'weft-demo-'))
  const env = {
    ...backends.env,
    SHOP_JWT_SECRET: secret,
    SHOP_STORE: join(folder, 'store'),
    SHOP_MOBILE_PORT: process.env.SHOP_MOBILE_PORT ?? (await ifFree(4000)) ?? '0',
    SHOP_WEB_PORT: await webPort(),
  }
  async function stop(): Promise<void> {
    await backends.stop()
    await rm(folder, { recursive: true, force: true })
  }
  return {
    env,
    admin,
    tour: (urls) => tour(urls, backends.controlUrl, token, admin.token),
    visitors: new Visitors(token),
    isOfVisitor: (line) => line.includes(`"requestId":"${VISITOR}`),
    stop,
  }
}

/** A demo that is told where to put a BFF may be one of many, and leaves the usual port alone. */
async function adminPort(): Promise<number> {
  const { SHOP_ADMIN_PORT, SHOP_MOBILE_PORT } = process.env
  return Number(SHOP_ADMIN_PORT ?? (SHOP_MOBILE_PORT === undefined ? await ifFree(4100) : undefined) ?? 0)
}

/** Never 0: a login must know the URL that it returns to. */
async function webPort(): Promise<string> {
  const given = process.env.SHOP_WEB_PORT
  if (given !== undefined && given !== '0') return given
  return (await ifFree(Number(given ?? 4001))) ?? (await ifFree(0)) ?? '0'
}

async function ifFree(wanted: number): Promise<string | undefined> {
  const probe = createServer()
  try {
    await once(probe.listen(wanted, '127.0.0.1'), 'listening')
    const { port } = probe.address() as AddressInfo
    await new Promise((resolve) => probe.close(resolve))
    return String(port)
  } catch {
    return undefined
  }
}

function tour(
  { mobile, web, admin }: Record<string, string>,
  control: string,
  token: string,
  adminToken: string,
): string {
  const asCustomer = `-H "Authorization: Bearer ${token}"`
  const post = (json: unknown): string => `-H "Content-Type: application/json" -d '${JSON.stringify(json)}'`
  const dashboard = `curl -s ${mobile}/mobile/dashboard ${asCustomer}`

  return `
The shop is running: four REST backends, two gRPC backends and a subgraph behind two BFFs.

The console shows what the gateway is doing. Once you open it, visitors browse the shop, and the log leaves them out.
  ${admin}/#token=${adminToken}
Its GraphiQL needs the customer's Authorization header, which is in the commands below.

Open ${web}/ in a browser, log in, and place an order. Or paste these into another terminal.

The mobile dashboard: one request, six backends.
  ${dashboard}

The web BFF shows more, such as each product's newest review.
  curl -s ${web}/web/dashboard ${asCustomer}

The reviews team's own route. Each review leads from their subgraph to its author and its product.
  curl -s ${web}/reviews/latest ${asCustomer}

A proxied route: the orders service's own JSON, with each product merged in from the catalog.
  curl -s "${web}/api/orders?limit=2" ${asCustomer}

Each BFF is also a GraphQL endpoint. In a browser, ${mobile}/graphql and ${web}/graphql open GraphiQL.
  curl -s ${mobile}/graphql ${post({ query: '{ me { name } orders(limit: 2) { id status } }' })} ${asCustomer}

Watch your orders, live. Leave this running in a terminal of its own.
  curl -N -s ${mobile}/graphql -H "Accept: text/event-stream" ${post({ query: 'subscription { orderUpdated { id status } }' })} ${asCustomer}

Place an order. It shows up there at once, and moves on every two seconds until it is delivered.
  curl -s ${mobile}/mobile/orders ${post({ items: [{ productId: 4, quantity: 2 }] })} ${asCustomer}

A public route. Run it twice, and X-Cache-Status goes from MISS to HIT.
  curl -si "${web}/web/products?search=wool"

Take the inventory down. The dashboard still answers, and lists each stock that fell back under "_degraded".
The console names the backend, and the screens that it hurts.
  curl -s -X POST ${control}/inventory/stop
  ${dashboard}

Bring it back, and the dashboard recovers. If its breaker has opened, that takes two seconds.
  curl -s -X POST ${control}/inventory/start
  ${dashboard}

Try "hang" in place of "stop", and other backends: users, orders, notifications and reviews have no fallback, so their
fields are null and listed under "_errors". The catalog is missed only after a minute, since products are cached.
Stopping tracking ends the subscription with an error.
The gateway's log follows. Ctrl-C stops everything.

`
}
