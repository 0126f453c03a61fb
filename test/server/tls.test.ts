import { createPrivateKey } from 'node:crypto'
import { once } from 'node:events'
import { get } from 'node:https'
import { text } from 'node:stream/consumers'
import { createClient } from 'graphql-ws'
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest'
import { WebSocket, WebSocketServer } from 'ws'
import { hasOpenssl, makeCertificates } from '../support/certificates.ts'
import { gatewayFor } from '../support/gateway.ts'
import { problemsOfSchema, writeFiles } from '../support/project.ts'
import { openSocket } from '../support/sockets.ts'

const SCHEMA = 'type Query { a: Int @rest(upstream: "api", path: "/a") }'
const TLS = { cert: 'cert.pem', key: 'key.pem' }

const filesOf = ({ ca, server }) => ({ 'cert.pem': server.cert, 'key.pem': server.key, 'ca.pem': ca })

/** The body of the reply, or `refused`. */
async function ask(url, options) {
  try {
    const [response] = await once(get(url, { agent: false, ...options }), 'response')
    return await text(response)
  } catch {
    return 'refused'
  }
}

describe.skipIf(!hasOpenssl)('a BFF with tls', () => {
  let ours
  let theirs
  beforeAll(() => {
    ours = makeCertificates()
    theirs = makeCertificates()
  })

  function secure(tls = TLS, config = {}) {
    const bff = { tls, routes: [{ path: '/proxied', proxy: { upstream: 'api' } }] }
    const routes = { '/a': 1, '/proxied': ({ headers }) => headers['x-forwarded-proto'] }
    return gatewayFor(SCHEMA, routes, { bff, config, files: filesOf(ours) })
  }

  test('speaks HTTPS alone, and says so', async () => {
    const { url, logs } = await secure()
    const { ca } = ours

    expect(url).toMatch(/^https:\/\/127\.0\.0\.1:/)
    expect(logs).toContainEqual(expect.objectContaining({ msg: 'listening', url }))
    await expect(fetch(`${url.replace('https', 'http')}/healthz`)).rejects.toThrow()
    expect(await ask(`${url}/graphql?query={a}`, { ca })).toBe('{"data":{"a":1}}')
    expect(await ask(`${url}/proxied`, { ca, headers: { 'x-forwarded-proto': 'http' } })).toBe('"https"')
    expect(await ask(`${url}/proxied`, { ca, headers: { big: 'x'.repeat(30_000) } })).toBe('"https"')
    expect(await ask(`${url}/proxied`, { ca, headers: { big: 'x'.repeat(70_000) } })).toContain('LIMIT_EXCEEDED')
  })

  test("takes a trusted proxy's word for the scheme, if it gives one", async () => {
    const { url } = await secure(TLS, { trustProxy: '127.0.0.1' })

    expect(await ask(`${url}/proxied`, { ca: ours.ca })).toBe('"https"')
    expect(await ask(`${url}/proxied`, { ca: ours.ca, headers: { 'x-forwarded-proto': 'http' } })).toBe('"http"')
  })

  test('serves graphql-ws and proxied WebSockets', async () => {
    const { url, backend } = await secure()
    const wss = url.replace('https', 'wss')
    class Trusting extends WebSocket {
      constructor(address, protocol?) {
        super(address, protocol, { ca: ours.ca })
      }
    }
    new WebSocketServer({ server: backend.server }).on('connection', (socket, { headers }) =>
      socket.on('message', (data) => socket.send(`${data} by ${headers['x-forwarded-proto']}`)),
    )

    const client = createClient({ url: `${wss}/graphql`, webSocketImpl: Trusting, retryAttempts: 0 })
    onTestFinished(() => client.dispose())
    expect((await client.iterate({ query: '{ a }' }).next()).value).toEqual({ data: { a: 1 } })

    const tunnel = new Trusting(`${wss}/proxied`)
    onTestFinished(() => tunnel.terminate())
    await once(tunnel, 'open')
    tunnel.send('hello')
    expect(String(await once(tunnel, 'message').then(([data]) => data))).toBe('hello by https')
  })

  test('with clientCa, takes only clients with a certificate from it', async () => {
    const { url, calls } = await secure({ ...TLS, clientCa: 'ca.pem' })
    const askAs = (client) => ask(`${url}/graphql?query={a}`, { ca: ours.ca, ...client })

    expect([await askAs({}), await askAs(theirs.client)]).toEqual(['refused', 'refused'])
    expect(calls).toEqual([])
    expect(await askAs(ours.client)).toBe('{"data":{"a":1}}')
  })

  test('reads its files again on reload, and keeps the old ones if the new do not fit', async () => {
    const { url, gateway, folder, config } = await secure()
    const isServed = async (options) => (await ask(`${url}/healthz`, options)) !== 'refused'
    const reloadWith = (tls, files = {}) => {
      writeFiles(folder, { ...files, 'weft.yaml': { ...config, bffs: { app: { ...config.bffs.app, tls } } } })
      return gateway.reload()
    }

    await expect(reloadWith(TLS, { 'cert.pem': theirs.server.cert })).rejects.toThrow('does not fit')
    await expect(reloadWith(undefined)).rejects.toThrow('turning "tls" on or off needs a restart')
    expect(await isServed({ ca: ours.ca })).toBe(true)

    await reloadWith(TLS, filesOf(theirs))
    expect([await isServed({ ca: ours.ca }), await isServed({ ca: theirs.ca })]).toEqual([false, true])

    await reloadWith({ ...TLS, clientCa: 'ca.pem' })
    expect([await isServed({ ca: theirs.ca }), await isServed({ ca: theirs.ca, ...theirs.client })]).toEqual([
      false,
      true,
    ])
  })

  test('cannot be turned on by a reload', async () => {
    const { gateway, folder, config } = await gatewayFor(SCHEMA, {}, { files: filesOf(ours) })
    writeFiles(folder, { 'weft.yaml': { ...config, bffs: { app: { ...config.bffs.app, tls: TLS } } } })

    await expect(gateway.reload()).rejects.toThrow('turning "tls" on or off needs a restart')
  })

  test('drops a client that never shakes hands, at the readTimeout or at shutdown', async () => {
    const impatient = await secure(TLS, { limits: { readTimeout: '100ms' } })
    expect(await (await openSocket(impatient.url)).closed).toBe('')

    const { url, gateway } = await secure(TLS, { limits: { readTimeout: '1h' } })
    const { closed } = await openSocket(url)
    await ask(`${url}/healthz`, { ca: ours.ca })
    await gateway.close()
    expect(await closed).toBe('')
  })

  test('names what is wrong with its files, and never repeats a key', async () => {
    const { cert, key } = ours.server
    const problems = (tls, files = {}) =>
      problemsOfSchema(
        SCHEMA,
        { bffs: { mobile: { port: 0, tls: { ...TLS, ...tls } } } },
        { ...filesOf(ours), ...files },
      )
    const locked = createPrivateKey(key).export({
      type: 'pkcs8',
      format: 'pem',
      cipher: 'aes-128-cbc',
      passphrase: 'x',
    })
    const cases = [
      [{}, { 'key.pem': theirs.server.key }, 'this key does not fit the first certificate in "cert"'],
      [{}, { 'key.pem': key.slice(0, 90) }, 'key.pem holds no private key in PEM'],
      [{}, { 'key.pem': locked }, 'key.pem has a passphrase; save it without one'],
      [{}, { 'cert.pem': cert.slice(0, 200) }, 'cert.pem holds a damaged certificate'],
      [{ clientCa: 'key.pem' }, {}, 'key.pem holds no certificate in PEM'],
      [{ key }, {}, '"key" must be the path of a file, not its content'],
      [{ key: btoa(key) }, {}, '"key" must be the path of a file, not its content'],
    ]
    for (const [tls, files, message] of cases) {
      expect((await problems(tls, files)).map((line) => line.replace(/^\S+ /, ''))).toEqual([message])
    }

    const asSaved = Buffer.from(`\ufeff${key}${cert}${ours.ca}`.replaceAll('\n', '\r\n'), 'utf16le')
    expect(await problems({ cert: 'both.pem', key: 'both.pem' }, { 'both.pem': asSaved })).toEqual([])
  })
})
