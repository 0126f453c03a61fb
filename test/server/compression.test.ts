import { once } from 'node:events'
import { buffer } from 'node:stream/consumers'
import { brotliDecompressSync, createBrotliDecompress, createGunzip, gunzipSync, gzipSync } from 'node:zlib'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { preferredCoding } from '../../src/server/compression/codings.ts'
import { proxyFor, send } from '../proxy/support.ts'
import { eventually } from '../streams/clients.ts'
import { reply } from '../support/backend.ts'
import { gatewayFor } from '../support/gateway.ts'
import { seeded } from '../support/seeded.ts'

const rows = (count) => Array.from({ length: count }, (_, id) => ({ id, name: `Blåbær ${id}` }))
const TEXT = JSON.stringify(rows(200))
const UNDO = { br: brotliDecompressSync, gzip: gunzipSync }
const taking = (coding, more = {}) => ({ headers: { 'accept-encoding': coding, ...more } })

test.each([
  ['gzip, deflate, br, zstd', 'br'],
  ['GZIP', 'gzip'],
  ['br;q=0.5, gzip ; q=0.8', 'gzip'],
  ['*', 'br'],
  ['br;q=0, *', 'gzip'],
  ['gzip;q=0.5, identity', undefined],
  ['gzip;q=0', undefined],
  ['gzip;q=much', undefined],
  ['deflate', undefined],
  ['', undefined],
])('Accept-Encoding: %s gets %s', (accepted, name) => {
  expect(preferredCoding(accepted)?.name).toBe(name)
})

test('no coding is chosen that a client refuses, or likes less than another', () => {
  const offers = fc.dictionary(fc.constantFrom('br', 'gzip', 'identity', '*', 'zstd'), fc.constantFrom(0, 0.1, 0.5, 1))
  const check = (weights) => {
    const weightOf = (name) => weights[name] ?? weights['*'] ?? 0
    const chosen = preferredCoding(String(Object.entries(weights).map(([name, q]) => ` ${name};q=${q}`)))?.name
    if (chosen) expect(weightOf(chosen)).toBeGreaterThan(0)
    expect(weightOf(chosen ?? 'identity')).toBe(Math.max(...['br', 'gzip', 'identity'].map(weightOf)))
  }
  fc.assert(fc.property(offers, check), seeded(200))
})

test("an operation's reply is compressed at any size over the threshold, with one ETag, and HEAD agrees", async () => {
  const schema = 'type Query { rows(n: Int): JSON @rest(upstream: "api", path: "/", query: { n: "${args.n}" }) }'
  const { url } = await gatewayFor(
    schema,
    { '/': ({ query }) => rows(Number(query.get('n'))) },
    {
      bff: { profile: 'web', origins: 'https://shop.example', routes: [{ path: '/rows', operation: 'rows.graphql' }] },
      files: { 'rows.graphql': 'query ($n: Int) { rows(n: $n) }' },
    },
  )
  for (const path of ['/rows?n=200', '/rows?n=20000']) {
    const plain = await send(url, path)
    expect(plain.headers).not.toHaveProperty('content-encoding')
    expect(plain.headers.vary).toBe('Origin, Accept-Encoding')
    for (const [coding, undo] of Object.entries(UNDO)) {
      const { bytes, headers } = await send(url, path, taking(coding))
      expect(undo(bytes).toString()).toBe(plain.text)
      expect(bytes.length).toBeLessThan(plain.bytes.length / 5)
      const { etag, vary } = plain.headers
      const described = { 'content-encoding': coding, 'content-length': String(bytes.length), etag, vary }
      expect(headers).toMatchObject(described)
      expect((await send(url, path, { method: 'HEAD', ...taking(coding) })).headers).toMatchObject(described)
    }
  }
  expect((await send(url, '/rows?n=2', taking('br'))).json()).toEqual({ rows: rows(2) })
  const posted = await send(url, '/graphql', { body: { query: '{ rows(n: 200) }' }, ...taking('gzip') })
  expect(JSON.parse(gunzipSync(posted.bytes))).toEqual({ data: { rows: rows(200) } })
})

test('what must keep its bytes does', async () => {
  const answers = {
    '/image': reply(200, TEXT, { 'content-type': 'image/png' }),
    '/events': reply(200, TEXT, { 'content-type': 'text/event-stream' }),
    '/parts': reply(200, TEXT, { 'content-type': 'multipart/mixed; boundary=-' }),
    '/fixed': reply(200, TEXT, { 'cache-control': 'max-age=5, No-Transform' }),
    '/signed': reply(200, TEXT, { 'content-digest': 'sha-256=:abc=:' }),
    '/range': reply(206, TEXT, { 'content-range': 'bytes 0-5689/9000' }),
  }
  const coded = gzipSync(TEXT, { level: 0 })
  const proxy = await proxyFor({
    ...answers,
    '/coded': reply(200, coded, { 'content-encoding': 'gzip' }),
    '/': rows(200),
  })
  for (const path of Object.keys(answers)) expect((await proxy.send(path, taking('br'))).text, path).toBe(TEXT)
  expect((await proxy.send('/coded', taking('br, gzip'))).bytes).toEqual(coded)
  for (const wish of [{ range: 'bytes=5-' }, { 'cache-control': 'no-transform' }])
    expect((await proxy.send('/', taking('br', wish))).text).toBe(TEXT)
})

test("a backend's strong ETag differs by coding, and still works in conditions", async () => {
  const own = { etag: '"v1"', 'accept-ranges': 'bytes', 'content-length': Buffer.byteLength(TEXT) }
  const proxy = await proxyFor({
    '/': ({ headers }) => (headers['if-none-match'] === '"v1"' ? reply(304, undefined, own) : reply(200, TEXT, own)),
    'PUT /': ({ headers }) => reply(headers['if-match'] === '"v1"' ? 204 : 412),
  })
  const { headers, bytes } = await proxy.send('/', taking('gzip'))
  const { etag } = headers
  expect([gunzipSync(bytes).toString(), etag, headers['accept-ranges']]).toEqual([TEXT, '"v1-weft-gzip"', undefined])
  expect((await proxy.send('/')).headers).toMatchObject({ etag: '"v1"', vary: 'Accept-Encoding' })

  const head = await proxy.send('/', { method: 'HEAD', ...taking('gzip') })
  expect(head.headers).toMatchObject({ etag, 'content-encoding': 'gzip', vary: 'Accept-Encoding' })
  expect(head.headers).not.toHaveProperty('content-length')

  const asking = (coding, known) => proxy.send('/', taking(coding, { 'if-none-match': known }))
  expect(await asking('gzip', etag)).toMatchObject({ status: 304, headers: { etag, vary: 'Accept-Encoding' } })
  expect((await asking('gzip', etag)).headers).not.toHaveProperty('content-length')
  expect(await asking('gzip', '"v1"')).toMatchObject({ status: 304, headers: { etag: '"v1"' } })
  expect((await asking('identity', etag)).text).toBe(TEXT)
  expect((await proxy.send('/', { method: 'PUT', headers: { 'if-match': etag } })).status).toBe(204)
})

/** A proxy whose backend begins each reply, and leaves the rest to the test. */
async function streaming() {
  const responses = []
  const begin = (_request, response) => {
    responses.push(response)
    response.writeHead(200, { 'content-type': 'text/plain' }).write('first')
  }
  return { ...(await proxyFor({ '/': begin })), responses }
}

test.each([
  ['gzip', createGunzip],
  ['br', createBrotliDecompress],
])('a stream in %s is not held back, and a break in it shows', async (coding, decompressor) => {
  const { open, responses } = await streaming()
  const begin = () => {
    const { outgoing, response } = open('/', taking(coding))
    outgoing.end()
    return response
  }
  let text = ''
  const plain = (await begin()).pipe(decompressor()).on('data', (chunk) => {
    text += chunk
  })
  await eventually(() => text).toBe('first')
  responses[0].end(' last')
  await once(plain, 'end')
  expect(text).toBe('first last')

  const broken = await begin()
  responses[1].destroy()
  await expect(buffer(broken)).rejects.toThrow('aborted')
})

test('only so many streams are compressed at once, and one that is left frees its place and its backend', async () => {
  const { open, requests } = await streaming()
  const opened = []
  async function codingOfAnother() {
    const { outgoing, response } = open('/', taking('gzip'))
    opened.push(outgoing.end())
    return (await response).on('error', () => {}).headers['content-encoding']
  }
  for (let count = 0; count < 128; count++) expect(await codingOfAnother()).toBe('gzip')
  expect(await codingOfAnother()).toBeUndefined()
  opened[0].destroy()
  await eventually(() => requests[0].wasCancelled).toBe(true)
  expect(await codingOfAnother()).toBe('gzip')
  for (const outgoing of opened) outgoing.destroy()
})
