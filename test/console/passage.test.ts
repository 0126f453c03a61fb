import { expect, test } from 'vitest'
import { ADMIN, adminOf, TEAM_TOKEN, TOKEN } from '../admin/support.ts'
import { hasOpenssl, makeCertificates } from '../support/certificates.ts'
import { codesOf, gatewayFor } from '../support/gateway.ts'
import { AUTH, bearer } from '../support/tokens.ts'

const SCHEMA = 'type Query { me: String @rest(upstream: "api", path: "/me", query: { sub: "${auth.sub}" }) }'

/** It tells the backend all that a filter can see of the headers, and sets a cookie. */
const SPY = `export default () => async (request, next) => {
  request.headers['x-seen'] = JSON.stringify(request.headers)
  const reply = await next(request)
  return { ...reply, headers: { ...reply.headers, 'set-cookie': 'a=1' } }
}`

async function start({ config, bff, files } = {}) {
  const gateway = await gatewayFor(
    SCHEMA,
    { '/me': ({ query }) => query.get('sub') },
    {
      config: { admin: ADMIN, pipeline: [{ module: { path: 'spy.ts' } }, AUTH], ...config },
      upstream: { forwardHeaders: ['x-seen'] },
      bff,
      files: { 'spy.ts': SPY, ...files },
    },
  )
  const send = (typed, { token = TOKEN, name = 'app', headers } = {}) =>
    fetch(`${gateway.urls.admin}/bffs/${name}/graphql`, {
      method: 'POST',
      headers: {
        authorization: `Bearer ${token}`,
        'content-type': 'application/json',
        'x-weft-headers': typeof typed === 'string' ? typed : encodeURIComponent(JSON.stringify(typed)),
        ...headers,
      },
      body: '{"query":"{ me }"}',
    })
  return { ...gateway, send, admin: adminOf(gateway.urls.admin) }
}

test.each(['mobile', 'web'])("a %s BFF gets the typed headers, and none of the console's own", async (profile) => {
  const { send, requests, admin } = await start({ bff: { profile } })
  const ofBrowser = { cookie: 'of=another-port', origin: 'http://console.example' }

  const response = await send({ ...(await bearer({ sub: 'ada' })), 'X-Typed': 1 }, { headers: ofBrowser })

  expect([await response.json(), response.headers.get('set-cookie')]).toEqual([{ data: { me: 'ada' } }, null])
  expect(JSON.parse(requests[0].headers['x-seen'])).toMatchObject({ 'x-typed': '1' })
  expect(JSON.stringify(requests)).not.toMatch(new RegExp(`${TOKEN}|another-port|console.example|x-weft`))
  expect((await admin.call('GET', '/activity')).body.bffs[0].figures.count).toBe(1)
})

test('the admin token is needed, and is no identity', async () => {
  const { send, calls } = await start()
  const user = await bearer({ sub: 'ada' })

  expect(codesOf(await (await send({})).json())).toEqual(['UNAUTHENTICATED'])
  const refused = [send(user, { token: 'wrong' }), send(user, { token: TEAM_TOKEN }), send(user, { name: 'nobody' })]
  expect((await Promise.all(refused)).map(({ status }) => status)).toEqual([401, 403, 404])
  expect(calls).toEqual([])
})

test('headers that cannot be passed on are refused by name', async () => {
  const { send, calls } = await start()
  const refusalOf = async (typed) => (await (await send(typed)).json()).detail

  expect(await refusalOf({ Authorization: `Bearer ${TOKEN}` })).toMatch(/^The header "Authorization" has the admin/)
  expect(await refusalOf({ 'Content-Length': 1 })).toBe('The header "Content-Length" is set by the browser alone.')
  expect(await refusalOf({ 'a b': 1 })).toContain('has a name that HTTP does not allow')
  expect(await refusalOf({ a: 'one\r\ntwo: 2' })).toContain('must be one line')
  expect(await refusalOf('%')).toContain('must be a JSON object')
  expect(calls).toEqual([])
})

test('a typed X-Forwarded-For is not believed', async () => {
  const pipeline = [{ ip: { allow: ['192.0.2.1'] } }, AUTH]
  const { send, query } = await start({ config: { trustProxy: '127.0.0.1', pipeline } })
  const headers = { ...(await bearer({ sub: 'ada' })), 'x-forwarded-for': '192.0.2.1' }

  expect(await query('{ me }', {}, headers)).toEqual({ data: { me: 'ada' } })
  expect(codesOf(await (await send(headers)).json())).toEqual(['FORBIDDEN'])
})

test.skipIf(!hasOpenssl)(
  "TLS is no hindrance, but the token does not stand in for a client's certificate",
  async () => {
    const { ca, server } = makeCertificates()
    const files = { 'ca.pem': ca, 'cert.pem': server.cert, 'key.pem': server.key }
    const tls = { cert: 'cert.pem', key: 'key.pem' }
    const bffs = { mutual: { profile: 'mobile', port: 0, tls: { ...tls, clientCa: 'ca.pem' } } }
    const { send } = await start({ bff: { tls }, config: { bffs }, files })
    const user = await bearer({ sub: 'ada' })

    expect([(await send(user)).status, (await send(user, { name: 'mutual' })).status]).toEqual([200, 403])
  },
)

test('the schema of a BFF that hides it is shown to the admin alone', async () => {
  const { admin } = await start({ bff: { introspection: false } })

  const { types } = (await admin.call('GET', '/bffs/app/schema')).body.data.__schema
  expect(types.find(({ name }) => name === 'Query').fields).toMatchObject([{ name: 'me' }])
  expect((await adminOf(admin.url, TEAM_TOKEN).call('GET', '/bffs/app/schema')).status).toBe(403)
})
