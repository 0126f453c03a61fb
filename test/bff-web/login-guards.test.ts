import { once } from 'node:events'
import { expect, test } from 'vitest'
import { WebSocket, WebSocketServer } from 'ws'
import { eventually, socketClient, sseClient } from '../streams/clients.ts'
import { reply } from '../support/backend.ts'
import { codesOf } from '../support/gateway.ts'
import { sendRaw } from '../support/sockets.ts'
import { bearer, SECRET } from '../support/tokens.ts'
import { ENDED, PUBLIC_URL, SCHEMA, whoIs, withLogin } from './support.ts'

test("Weft's cookies reach no backend, and no backend sets them, on any BFF", async () => {
  const lines = ['theirs=1', '__Host-weft-session-app=x', ' =weft-session-app=x', '__HOST-WEFT-LOGIN-app.a=x']
  const setsCookies = reply(200, '"ok"', { 'set-cookie': lines })
  const { browser, urls, requests } = await withLogin({
    routes: { '/me': setsCookies, '/api/a': setsCookies },
    upstream: { forwardHeaders: 'cookie', returnHeaders: 'set-cookie', headers: { 'x-all': '${headers.cookie}' } },
    config: {
      pipeline: [{ auth: { anonymous: true } }],
      bffs: { mobile: { port: 0, routes: [{ path: '/api/*', proxy: { upstream: 'api' } }] } },
    },
  })
  await browser.logIn()
  await browser.send('/auth/login')
  const headers = { cookie: `a=1; ${browser.cookie()}; b=x=2` }

  for (const url of [`${urls.app}/api/a`, `${urls.app}/graphql?query={me}`, `${urls.mobile}/api/a`])
    expect((await fetch(url, { headers })).headers.getSetCookie()).toEqual(['theirs=1'])
  expect((await fetch(`${urls.app}/api/a`)).headers.getSetCookie()).toEqual(['theirs=1'])

  const both = ['a=1; b=x=2', 'a=1; b=x=2']
  expect(requests.slice(0, 3).map(({ headers }) => [headers.cookie, headers['x-all']])).toEqual([both, both, both])
})

test('the access token is cut out of replies, which no shared cache may keep', async () => {
  const echo = ({ headers: { authorization } }) =>
    reply(422, { authorization }, { 'x-seen': authorization, 'cache-control': 'max-age=60' })
  const { browser, url, calls } = await withLogin({ routes: { '/me': echo, '/api/echo': echo } })
  const cookie = await browser.logIn()
  const hidden = { authorization: 'Bearer [redacted]' }

  const proxied = await browser.send('/api/echo')

  expect(await proxied.json()).toEqual(hidden)
  expect(Object.fromEntries(proxied.headers)).toMatchObject({
    'x-seen': 'Bearer [redacted]',
    'cache-control': 'private, max-age=60',
    vary: expect.stringContaining('Cookie'),
    'strict-transport-security': 'max-age=31536000',
  })
  expect((await (await browser.send('/graphql?query={me}')).json()).errors[0].extensions.details).toEqual(hidden)
  expect((await sendRaw(url, 'TRACE /api/echo', { cookie })).status).toBe(401)
  expect(calls).toHaveLength(2)
})

test("a request's own Authorization stands in place of its cookie", async () => {
  const { browser, url } = await withLogin({ config: { pipeline: [{ auth: { jwt: { secret: SECRET } } }] } })
  const cookie = await browser.logIn()

  expect(await whoIs(url, cookie, await bearer({ sub: 'bob' }))).toBe('bob')
  expect(await whoIs(url, cookie, { authorization: 'Bearer wrong' })).toBe(ENDED)
  expect(await whoIs(url, cookie, { authorization: '' })).toBe('ada')
})

test("another origin's page may link here, and can do nothing else as the user", async () => {
  const asPost = { path: '/buy', proxy: { upstream: 'api', path: '/orders', method: 'POST' } }
  const everything = { path: '/*', proxy: { upstream: 'api' } }
  const { browser, url, calls } = await withLogin({ bff: { routes: [asPost, everything] } })
  const cookie = await browser.logIn()
  const statusOf = async (line, headers) => (await sendRaw(url, line, { cookie, ...headers })).status
  const link = { 'sec-fetch-site': 'same-site', 'sec-fetch-dest': 'document' }

  expect({
    link: await statusOf('GET /api/plain', link),
    image: await statusOf('GET /api/plain', { ...link, 'sec-fetch-dest': 'image' }),
    session: await statusOf('GET /auth/session', { ...link, 'sec-fetch-dest': 'script' }),
    linkToWrite: await statusOf('GET /buy', link),
    mutation: await statusOf('GET /graphql?query=mutation{order}', link),
    form: await statusOf('POST /api/plain', link),
    sandboxed: await statusOf('POST /api/plain', { origin: 'null' }),
    withoutTls: await statusOf('POST /api/plain', { host: 'shop.example', origin: 'http://shop.example' }),
    logout: await statusOf('POST /auth/logout', link),
    underAuth: await statusOf('GET /auth/other'),
    ownPage: await statusOf('GET /buy', { origin: PUBLIC_URL }),
  }).toEqual({
    link: 200,
    image: 401,
    session: 401,
    linkToWrite: 403,
    mutation: 405,
    form: 403,
    sandboxed: 403,
    withoutTls: 401,
    logout: 403,
    underAuth: 404,
    ownPage: 200,
  })
  expect(calls).toEqual(['GET /api/plain', 'POST /orders'])
})

test('sockets work with the cookie, and Access: every kind of stream ends with its login', async () => {
  const { browser, url, backend } = await withLogin({
    schema: `${SCHEMA} type Subscription { tick: Int }`,
    resolvers: `export default { Subscription: { tick: { async *subscribe() {
      yield { tick: 1 }
      await new Promise(() => {})
    } } } }`,
  })
  new WebSocketServer({ server: backend.server })
  const headers = { cookie: await browser.logIn(), origin: PUBLIC_URL }
  const socket = socketClient(url, { headers })
  expect(await socket.run('{ me }').ended).toEqual([{ data: { me: 'ada' } }])
  const streams = [socket, sseClient(url, { headers })].map((client) => client.run('subscription { tick }'))
  const tunnel = new WebSocket(`${url.replace('http', 'ws')}/api/socket`, { headers })
  await Promise.all([once(tunnel, 'open'), ...streams.map((stream) => stream.received(1))])

  await browser.send('/auth/logout', { method: 'POST' })

  expect(codesOf((await socket.run('{ me }').ended)[0])).toEqual(['UNAUTHENTICATED'])
  for (const { ended } of streams) expect(codesOf((await ended).at(-1))).toEqual(['UNAUTHENTICATED'])
  await eventually(() => tunnel.readyState).toBe(WebSocket.CLOSED)
})
