import { EventEmitter } from 'node:events'
import { catalogService } from './catalog.ts'
import { inventoryService } from './inventory.ts'
import { startIssuer } from './issuer.ts'
import { notificationsService } from './notifications.ts'
import { type OrderEvents, ordersService } from './orders.ts'
import { restService } from './rest-service.ts'
import { reviewsService } from './reviews.ts'
import { trackingService } from './tracking.ts'
import { usersService } from './users.ts'

export interface Backends {
  /** `SHOP_USERS_URL` and so on. */
  env: Record<string, string>
  /** Takes `POST /NAME/stop`, `/NAME/hang` and `/NAME/start`. `GET /calls` counts each backend's calls. */
  controlUrl: string
  stop(): Promise<void>
}

/** Starts the shop's backends and its issuer of logins on free ports, and one more service that breaks and mends them. */
export async function startBackends(): Promise<Backends> {
  // Each open subscription is a listener, so many are no sign of a leak.
  const orderEvents = new EventEmitter<OrderEvents>().setMaxListeners(0)
  const services = Object.entries({
    users: usersService(),
    orders: ordersService(orderEvents),
    catalog: catalogService(),
    notifications: notificationsService(),
    inventory: inventoryService(),
    tracking: trackingService(orderEvents),
    reviews: reviewsService(),
  })
  const running = await Promise.all(
    services.map(async ([name, service]) => ({ name, service, port: await service.listen(0) })),
  )

  const control = restService(async ({ route }) => {
    if (route === 'GET /calls')
      return { json: Object.fromEntries(running.map(({ name, service }) => [name, service.calls])) }
    const [, name, action] = /^POST \/(\w+)\/(stop|hang|start)$/.exec(route) ?? []
    const backend = running.find((candidate) => candidate.name === name)
    if (!backend)
      return {
        status: 404,
        json: {
          message: `POST to /NAME/stop, /NAME/hang or /NAME/start. Names: ${services.map(([known]) => known).join(', ')}.`,
        },
      }
    backend.service.hangs = action === 'hang'
    await (action === 'stop' ? backend.service.stop() : backend.service.listen(backend.port))
    return { json: { [backend.name]: { stop: 'stopped', hang: 'hanging' }[String(action)] ?? 'running' } }
  })

  const issuer = await startIssuer()
  const urls = running.map(({ name, port }) => [`SHOP_${name.toUpperCase()}_URL`, `http://127.0.0.1:${port}`])
  return {
    env: { ...Object.fromEntries(urls), SHOP_ISSUER_URL: issuer.url },
    controlUrl: `http://127.0.0.1:${await control.listen(0)}`,
    async stop() {
      await Promise.all([control, issuer, ...running.map(({ service }) => service)].map((service) => service.stop()))
    },
  }
}
