import { chromium } from 'playwright-core'
import { describe, expect, onTestFinished, test } from 'vitest'
import { reply, startBackend } from '../support/backend.ts'
import { gatewayFor } from '../support/gateway.ts'
import { findProgram } from '../support/programs.js'
import { AUTH, bearer } from '../support/tokens.ts'

const schema = `
  type Query { a: Int @rest(upstream: "api", path: "/") }
  type Mutation { b: Int @rest(upstream: "api", method: POST, path: "/") }`

const SHOP = 'https://shop.example'
const webBff = (bff, pipeline = [AUTH]) =>
  gatewayFor(
    schema,
    { '/': 1 },
    { bff: { profile: 'web', ...bff }, config: { pipeline }, files: { 'b.graphql': 'mutation { b }' } },
  )
const corsOf = ({ headers }) => Object.fromEntries([...headers].filter(([name]) => /^(access-control|vary)/.test(name)))

test('a preflight skips the pipeline, and is granted to listed origins alone', async () => {
  const { get } = await webBff({ origins: ['HTTPS://Shop.example:443/'] })
  const preflight = (origin) =>
    get('/graphql', {
      method: 'OPTIONS',
      headers: { origin, 'access-control-request-method': 'POST', 'access-control-request-headers': 'authorization' },
    })

  const granted = await preflight(SHOP)
  expect(granted.status).toBe(204)
  expect(corsOf(granted)).toMatchObject({
    'access-control-allow-origin': SHOP,
    'access-control-allow-credentials': 'true',
    'access-control-allow-methods': 'POST',
    'access-control-allow-headers': 'authorization',
  })
  for (const origin of [`${SHOP}.evil.example`, 'null'])
    expect(corsOf(await preflight(origin))).toEqual({ vary: 'Origin' })
})

test('refusals carry CORS headers too', async () => {
  const { get } = await webBff({ origins: [SHOP] })

  for (const [path, status] of [
    ['/graphql', 401],
    ['/nowhere', 404],
  ]) {
    const response = await get(path, { headers: { origin: SHOP } })
    expect([response.status, corsOf(response)['access-control-allow-origin']]).toEqual([status, SHOP])
  }
})

test('a mobile BFF has no CORS', async () => {
  const { post } = await gatewayFor(schema, { '/': 1 })

  expect(corsOf(await post('/graphql', { query: '{ a }' }, { headers: { origin: SHOP } }))).toEqual({})
})

test.each([
  [{}, 200],
  [{ origin: SHOP, 'sec-fetch-site': 'cross-site' }, 200],
  [{ origin: 'https://behind-a-proxy.example', 'sec-fetch-site': 'same-origin' }, 200],
  [{ origin: 'https://evil.example' }, 403],
  [{ origin: 'https://blog.shop.example', 'sec-fetch-site': 'same-site' }, 403],
])('a write with %j gets %i', async (headers, status) => {
  const { post } = await webBff({ origins: [SHOP] }, [])

  expect((await post('/graphql', { query: 'mutation { b }' }, { headers })).status).toBe(status)
})

describe.skipIf(!findProgram('chromium'))('in Chromium', () => {
  async function openPage(url) {
    const browser = await chromium.launch({ executablePath: findProgram('chromium') })
    onTestFinished(() => browser.close())
    const page = await browser.newPage()
    await page.goto(url)
    return page
  }
  const startSite = () => startBackend({ '*': reply(200, '<p>A page</p>', { 'content-type': 'text/html' }) })

  test('a page of a listed origin reads replies and their headers, and another cannot read or write', async () => {
    const [ours, theirs] = [await startSite(), await startSite()]
    const routes = [{ path: '/b', operation: 'b.graphql', anonymous: true }]
    const { url, calls } = await webBff({ origins: [ours.url], routes })
    const headers = { ...(await bearer({ sub: 'u' })), 'content-type': 'application/json' }
    const ask = async ({ url, headers }) => {
      const response = await fetch(`${url}/graphql`, {
        method: 'POST',
        headers,
        body: '{"query":"{ a }"}',
        credentials: 'include',
      })
      return [await response.json(), response.headers.has('x-request-id')]
    }

    const page = await openPage(ours.url)
    expect(await page.evaluate(ask, { url, headers })).toEqual([{ data: { a: 1 } }, true])
    await page.goto(theirs.url)
    await expect(page.evaluate(ask, { url, headers })).rejects.toThrow('Failed to fetch')
    await page.evaluate((url) => fetch(`${url}/b`, { method: 'POST', mode: 'no-cors' }).then(() => {}), url)
    expect(calls).toEqual(['GET /'])
  }, 60_000)

  test('GraphiQL runs an operation', async () => {
    const { url, calls } = await webBff({ graphiql: true }, [])

    const page = await openPage(`${url}/graphql?query={a}`)
    await page.locator('.graphiql-execute-button').click()
    await page.locator('.graphiql-response', { hasText: /"a":\s1/ }).waitFor()
    expect(calls).toEqual(['GET /'])
  }, 60_000)
})
