import { createPrivateKey } from 'node:crypto'
import { join } from 'node:path'
import { beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest'
import { collectBundle } from '../../src/gateway/services/collect-bundle.ts'
import { from, startShop } from '../admin/support.ts'
import { eventually } from '../streams/clients.ts'
import { hasOpenssl, makeCertificates } from '../support/certificates.ts'
import { startGateway } from '../support/gateway.ts'
import { writeFiles, writeProject } from '../support/project.ts'
import { PROTOS, SDL } from './host-server.js'
import { gatewayOver, PROTOCOLS, problemsOfUpstream, projectFor, STREAMS, startHost } from './hosts.ts'

const MUTUAL = { ca: 'ca.pem', cert: 'client.pem', key: 'client.key' }
const DESCRIBED = { grpc: { proto: 'hosts.proto' }, graphql: { sdl: 'hosts.graphql' } }

const filesOf = ({ ca, client }) => ({ 'ca.pem': ca, 'client.pem': client.cert, 'client.key': client.key })
const demanding = ({ ca, server }) => ({ tls: { ...server, ca } })

describe.skipIf(!hasOpenssl)('tls', () => {
  let ours
  let named
  beforeAll(() => {
    ours = makeCertificates()
    named = makeCertificates({ names: ['DNS:api.internal'] })
  })

  /** A gateway that asks its upstream nothing at load, so that it is a call which shows a refusal. */
  function describedOver(protocol, host, tls, certificates = ours) {
    const files = { ...PROTOS, 'hosts.graphql': SDL, ...filesOf(certificates) }
    return gatewayOver(protocol, host.url, { ...DESCRIBED[protocol], tls, retries: 0 }, { files })
  }

  describe.each(PROTOCOLS)('%s', (protocol) => {
    test('a server is trusted by its authority, and by no other', async () => {
      const host = await startHost(protocol, 'a', { tls: ours.server })

      expect(await (await describedOver(protocol, host, undefined)).who()).toBe('UPSTREAM_UNAVAILABLE')
      expect(await (await describedOver(protocol, host, { ca: 'ca.pem' }, named)).who()).toBe('UPSTREAM_UNAVAILABLE')
      expect(host.calls).toEqual([])
      expect(await (await describedOver(protocol, host, { ca: 'ca.pem' })).who()).toBe('a')
    })

    test('its certificate must have the name in the URL, or else serverName', async () => {
      const host = await startHost(protocol, 'a', { tls: named.server })
      const whoWith = async (serverName?) =>
        (await describedOver(protocol, host, { ca: 'ca.pem', serverName }, named)).who()

      expect([await whoWith(), await whoWith('other.internal')]).toEqual(Array(2).fill('UPSTREAM_UNAVAILABLE'))
      expect(await whoWith('api.internal')).toBe('a')
    })

    test("calls, health checks and the gateway's own questions show its certificate", async () => {
      const host = await startHost(protocol, 'a', demanding(ours))
      const imported = { openapi: `${host.url}/openapi.json`, expose: '*', health: { path: '/healthz' } }
      const keys = { tls: MUTUAL, health: {}, ...(protocol === 'rest' && imported) }

      expect(await (await describedOver(protocol, host, { ca: 'ca.pem' })).who()).toBe('UPSTREAM_UNAVAILABLE')
      const { who, warnings, status } = await gatewayOver(protocol, host.url, keys, { files: filesOf(ours) })
      expect([await who(), warnings, (await status()).sdl]).toEqual(['a', [], 'asked'])
      await eventually(() => [...host.calls, ...host.checks].map(({ client }) => client)).toEqual(['client', 'client'])
    })

    test('certificates are read again on reload, and a bad one leaves the old in use', async () => {
      const host = await startHost(protocol, 'a', demanding(ours))
      const { who, gateway, folder } = await describedOver(protocol, host, MUTUAL, named)

      expect(await who()).toBe('UPSTREAM_UNAVAILABLE')
      writeFiles(folder, filesOf(ours))
      await gateway.reload()
      expect(await who()).toBe('a')
      writeFiles(folder, { 'client.key': named.client.key })
      await expect(gateway.reload()).rejects.toThrow('this is not the key of the first certificate')
      expect(await who()).toBe('a')
    })
  })

  test.each(STREAMS)('a subscription over %s has mutual TLS and serverName', async (_name, protocol, keys) => {
    const host = await startHost(protocol, 'a', demanding(named))
    const tls = { ...MUTUAL, serverName: 'api.internal' }
    const { watch } = await gatewayOver(protocol, host.url, { ...keys, tls }, { files: filesOf(named) })

    expect(await watch()).toBe('a')
    expect(host.calls).toMatchObject([{ client: 'client' }])
  })

  test("a proxy checks the certificate against the upstream's address, whatever Host it sends", async () => {
    const config = { proxy: { host: 'api.internal' } }
    async function statusWith(certificates) {
      const host = await startHost('rest', 'a', demanding(certificates))
      const { get } = await gatewayOver('rest', host.url, { tls: MUTUAL }, { files: filesOf(certificates), config })
      return (await get('/api/x')).status
    }

    expect([await statusWith(ours), await statusWith(named)]).toEqual([200, 503])
  })

  test("an OpenAPI document on another origin is not shown the gateway's certificate or trust", async () => {
    const [host, other] = [await startHost('rest', 'a', demanding(ours)), await startHost('rest', 'b', demanding(ours))]
    const api = { rest: host.url, tls: MUTUAL, openapi: `${other.url}/openapi.json`, expose: '*' }

    expect((await problemsOfUpstream(api, filesOf(ours)))[0]).toMatch(/cannot get the description.*certificate/)
  })

  test('PEM may come from the environment, or from a file as Windows saves it, with several authorities', async () => {
    const host = await startHost('rest', 'a', demanding(ours))
    vi.stubEnv('CLIENT_KEY', ours.client.key.replaceAll('\n', '\\n'))
    onTestFinished(() => vi.unstubAllEnvs())
    const saved = (text, encoding) => Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, encoding)
    const files = { 'ca.pem': saved(named.ca + ours.ca, 'utf16le'), 'client.pem': saved(ours.client.cert, 'utf8') }
    const { who } = await gatewayOver('rest', host.url, { tls: { ...MUTUAL, key: '${env.CLIENT_KEY}' } }, { files })

    expect(await who()).toBe('a')
  })

  test('a mock needs none of the files', async () => {
    const { urls } = await startGateway(projectFor('rest', 'https://127.0.0.1:1', { tls: MUTUAL }).file, {
      isMock: true,
    })

    expect((await fetch(`${urls.mobile}/readyz`)).status).toBe(200)
  })

  test.each([
    [{ ca: 'ca.pen' }, 'did you mean "ca.pem"?'],
    [{ ca: 'client.key' }, '"ca" holds no certificate in PEM form'],
    [{ ca: 'cut.pem' }, '"ca" holds a certificate that is damaged'],
    [{ cert: 'client.pem' }, '"tls" needs both "cert" and "key"'],
    [{ cert: 'client.pem', key: 'client.pem' }, '"key" holds no private key'],
    [{ cert: 'client.pem', key: 'locked.key' }, '"key" is encrypted'],
    [{ serverName: '127.0.0.1' }, '"serverName" must be a name'],
    [{ ca: 'ca.pem' }, '"tls" needs every URL of the upstream to start with https://', 'http://127.0.0.1:2'],
  ])('%j is refused: %s', async (tls, message, second = 'https://127.0.0.1:2') => {
    const locking = { type: 'pkcs8', format: 'pem', cipher: 'aes-128-cbc', passphrase: 'open' }
    const more = { 'cut.pem': ours.ca.slice(0, 200), 'locked.key': createPrivateKey(ours.client.key).export(locking) }
    const api = { rest: ['https://127.0.0.1:1', second], tls }

    expect(await problemsOfUpstream(api, { ...filesOf(ours), ...more })).toEqual([expect.stringContaining(message)])
  })

  test('a published service brings its own certificates, can read no others, and its key is never shown', async () => {
    const host = await startHost('rest', 'a', demanding(ours))
    const { admin, query, folder } = await startShop({ files: filesOf(ours) })
    const serviceWith = (tls) => ({ name: 'reviews', upstreams: { reviews: { rest: host.url, tls } } })

    for (const ca of ['ca.pem', join(folder, 'ca.pem'), `${'../'.repeat(12)}${folder}/ca.pem`]) {
      expect(await admin.refusalOf(serviceWith({ ca }))).toContain('it was not sent with the service')
    }
    const team = writeProject({
      ...filesOf(ours),
      'service.yaml': { ...serviceWith(MUTUAL), schema: 'own.graphql' },
      'own.graphql': `type Query { reviews: Reviews ${from('reviews')} } type Reviews { name: String }`,
    })
    const { bundle } = await collectBundle(join(team, 'service.yaml'))
    expect((await admin.call('PUT', '/services/reviews', bundle)).status).toBeLessThan(300)
    expect(await query('{ reviews { name } }')).toEqual({ data: { reviews: { name: 'a' } } })

    const shown = JSON.stringify(await admin.call('GET', '/services/reviews'))
    expect(shown).toContain(ours.client.cert.split('\n')[1])
    expect(shown).not.toContain(ours.client.key.split('\n')[2])
  })
})
