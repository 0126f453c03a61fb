import { describe, expect, test } from 'vitest'
import { reply, startBackend } from '../support/backend.ts'
import { startWeft } from '../support/command.ts'
import { freePorts } from '../support/ports.ts'
import { findProgram } from '../support/programs.js'
import { openChromium, pass, withLogin } from './support.ts'

const PAGE = '<a href="/auth/login?returnTo=/orders/7">Log in</a>'

/** These run in a page. */
const ask = (query) =>
  fetch('/graphql', {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify({ query }),
  }).then(async (response) => (await response.json()).data ?? response.status)

async function tryToOrder(url) {
  const body = '{"query":"mutation { order }"}'
  const init = { method: 'POST', credentials: 'include', body }
  await Promise.allSettled([
    fetch(`${url}/graphql`, { ...init, headers: { 'content-type': 'application/json' } }),
    ...['graphql', 'orders', 'api/plain', 'auth/logout'].map((path) =>
      fetch(`${url}/${path}`, { ...init, mode: 'no-cors' }),
    ),
    fetch(`${url}/graphql?query=mutation{order}`, { credentials: 'include', mode: 'no-cors' }),
    fetch(`${url}/api/plain`, { credentials: 'include', mode: 'no-cors' }),
  ])
  const socket = new WebSocket(`${url.replace('http', 'ws')}/graphql`, 'graphql-transport-ws')
  document.body.innerHTML = `<form method="post" action="${url}/orders"><button>Win</button></form>`
  return new Promise((resolve) =>
    Object.assign(socket, { onopen: () => resolve('open'), onerror: () => resolve('refused') }),
  )
}

describe.skipIf(!findProgram('chromium'))('in Chromium', () => {
  test('log in, query, refresh and log out, with no token in reach and no order from another origin', async () => {
    const [port] = await freePorts(1)
    const { url, issuer, calls, requests } = await withLogin({
      login: { publicUrl: `http://127.0.0.1:${port}` },
      bff: { port, static: 'app', routes: [{ path: '/orders', operation: 'order.graphql' }] },
      files: { 'app/index.html': PAGE, 'order.graphql': 'mutation { order }' },
    })
    issuer.tokenSeconds = 60
    const context = await openChromium()
    const page = await context.newPage()
    const seen = []
    page.on('response', (response) => {
      seen.push(
        response.url(),
        response.allHeaders(),
        response.text().catch(() => ''),
      )
    })

    await page.goto(url)
    await page.getByText('Log in').click()
    await page.locator('[name=user]').fill('ada')
    await page.getByText('Go on').click()
    await page.waitForURL(`${url}/orders/7`)
    expect(await page.evaluate(ask, '{ me }')).toEqual({ me: 'ada' })
    pass(61_000)
    expect(await page.evaluate(ask, 'mutation { order }')).toEqual({ order: 7 })
    expect(requests.map(({ headers }) => headers.authorization)).toEqual(
      issuer.tokens.map(({ access_token }) => `Bearer ${access_token}`),
    )

    // Another port is the same site, so the browser does send the cookie from there.
    const other = await context.newPage()
    await other.goto((await startBackend({ '*': reply(200, '<p>', { 'content-type': 'text/html' }) })).url)
    expect(await other.evaluate(tryToOrder, url)).toBe('refused')
    const [posted] = await Promise.all([other.waitForResponse(`${url}/orders`), other.getByText('Win').click()])
    expect([posted.status(), (await posted.request().allHeaders()).cookie]).toEqual([
      403,
      expect.stringContaining('weft-session'),
    ])
    expect(calls).toEqual(['GET /me?sub=ada', 'POST /orders'])

    expect(await page.evaluate(async () => (await (await fetch('/auth/session')).json()).claims.sub)).toBe('ada')
    expect(await page.evaluate(() => [document.cookie, localStorage.length, sessionStorage.length])).toEqual(['', 0, 0])
    await page.evaluate(async () => (await fetch('/auth/logout', { method: 'POST' })).text())
    expect(await page.evaluate(ask, '{ me }')).toBe(401)

    const everything = JSON.stringify(await Promise.all(seen))
    expect(everything).toContain('User ada')
    for (const { access_token, refresh_token, id_token } of issuer.tokens)
      for (const token of [access_token, refresh_token, id_token]) expect(everything).not.toContain(token)
    expect(issuer.steps.slice(1)).toEqual(['refresh_token', 'revoke refresh_token', 'revoke access_token'])
  }, 60_000)

  test("the demo's page logs in, shows the orders, places one and follows it", async () => {
    const demo = startWeft(['demo'], { env: { SHOP_MOBILE_PORT: '0', SHOP_WEB_PORT: '0' } })
    const page = await (await openChromium()).newPage()
    const orders = page.locator('#orders li')

    await page.goto((await demo.printed(/Open (\S+) in a browser/))[1])
    await page.getByRole('link', { name: 'Log in' }).click()
    await page.getByText('Demo Customer').click()
    await orders.nth(6).waitFor()
    await page.getByLabel('Order Silk scarf').click()
    await orders
      .first()
      .filter({ hasText: /Silk scarf.*Order 108.*On its way/s })
      .waitFor()
    await page.getByText('Log out').click()

    await page.getByRole('link', { name: 'Log in' }).waitFor()
    expect(await orders.count()).toBe(0)
    demo.child.kill('SIGINT')
    expect(await demo.exited).toMatchObject({ code: 0, stderr: '' })
  }, 60_000)
})
