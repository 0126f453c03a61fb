import { renameSync, symlinkSync, utimesSync } from 'node:fs'
import { join } from 'node:path'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { reply } from '../support/backend.ts'
import { gatewayFor } from '../support/gateway.ts'
import { problemsOfSchema, writeFiles } from '../support/project.ts'
import { seeded } from '../support/seeded.ts'
import { sendRaw } from '../support/sockets.ts'
import { AUTH } from '../support/tokens.ts'

const SCHEMA = 'type Query { a: Int @rest(upstream: "api", path: "/") }'
const PAGE = '<p>The app</p>'
const HTML = { accept: 'text/html,*/*;q=0.8' }

function app(files = {}, bff = {}) {
  const routes = [{ path: '/api/*', methods: 'GET', proxy: { upstream: 'api' }, anonymous: true }]
  return gatewayFor(
    SCHEMA,
    { '/api/a': 'proxied', '/api/framed': reply(200, '1', { 'x-frame-options': 'DENY' }) },
    {
      bff: { profile: 'web', static: './dist', routes, ...bff },
      config: { pipeline: [AUTH] },
      files: { 'dist/index.html': PAGE, ...files },
    },
  )
}

test('files need no credentials, and have their type and a life that fits their name', async () => {
  const FOREVER = 'public, max-age=31536000, immutable'
  const expected = {
    'index.html': ['text/html; charset=utf-8', 'no-cache'],
    'assets/index-B3xK9_aQ.js': ['text/javascript; charset=utf-8', FOREVER],
    'main.3f2a9c1b.chunk.css': ['text/css; charset=utf-8', FOREVER],
    'report-20260101.pdf': ['application/pdf', 'no-cache'],
    'app-version2.js': ['text/javascript; charset=utf-8', 'no-cache'],
    'größe 1.PNG': ['image/png', 'no-cache'],
    '.well-known/security.txt': ['text/plain; charset=utf-8', 'no-cache'],
    LICENSE: ['application/octet-stream', 'no-cache'],
  }
  const { get } = await app(Object.fromEntries(Object.keys(expected).map((name) => [`dist/${name}`, name])))

  for (const [name, headers] of Object.entries(expected)) {
    const response = await get(`/${name}`)
    const given = ['content-type', 'cache-control'].map((header) => response.headers.get(header))
    expect([await response.text(), ...given]).toEqual([name, ...headers])
  }
})

test('the page stands in for its own paths, and never for an asset, a call or a route', async () => {
  const { url } = await app({ 'dist/help/index.html': 'Help', 'dist/api/a': 'hidden by the route' })
  const answerTo = (line, headers?) =>
    sendRaw(url, line, headers).then(({ status, body }) => (status === 200 ? body : status))

  for (const path of ['/', '/orders/7', '/users/ada.lovelace']) expect(await answerTo(`GET ${path}`, HTML)).toBe(PAGE)
  expect(await answerTo('GET /orders/7')).toBe(PAGE)
  expect(await answerTo('GET /help/')).toBe('Help')
  expect(await answerTo('GET /api/a', HTML)).toContain('"proxied"')
  expect(await answerTo('POST /api/a')).toBe(405)
  for (const [line, headers] of [
    ['GET /assets/old.js', HTML],
    ['GET /model.glb'],
    ['GET /ordres', { accept: 'application/json' }],
    ['GET /ordres', { accept: '*/*', 'sec-fetch-dest': 'empty' }],
    ['GET /auth/login', HTML],
    ['GET /.well-known/change-password', HTML],
    ['POST /index.html'],
  ])
    expect(await answerTo(line, headers), line).toBe(404)
})

test('nothing hidden or outside the folder is served', async () => {
  const { url, folder } = await app({
    'dist/.env': 'private',
    'dist/.git/x': 'private',
    'dist-old/x': 'private',
    x: 'private',
  })
  const links = { out: '../x', up: '..', old: '../dist-old', env: '.env', loop: 'loop', 'in.html': 'index.html' }
  for (const [name, target] of Object.entries(links)) symlinkSync(target, join(folder, 'dist', name))
  const ask = (path) => sendRaw(url, `GET ${path}`, { accept: 'text/plain' })

  expect((await ask('/in.html')).body).toBe(PAGE)
  for (const path of [
    '/.env',
    '/%2Eenv',
    '/.git/x',
    '/out',
    '/up/x',
    '/old/x',
    '/env',
    '/loop',
    '/..%2Fx',
    '/a%00',
    `/${'a'.repeat(999)}`,
  ])
    expect((await ask(path)).status, path).toBe(404)

  const piece = fc.constantFrom(
    '/',
    '..',
    '%2e%2e',
    '%2f',
    '%5c',
    '\\',
    '%',
    '%00',
    'x',
    'up',
    'old',
    '.env',
    'dist-old',
  )
  const keepsPrivate = async (pieces) => {
    const { status, body } = await ask(`/${pieces.join('')}`)
    return status < 500 && !body.includes('private')
  }
  await fc.assert(fc.asyncProperty(fc.array(piece), keepsPrivate), seeded(150))
})

test.each([
  ['small', 10],
  ['large', 5_000_000],
])('a %s file answers HEAD and conditions, and a new build shows at once', async (_kind, size) => {
  const { get, folder } = await app({ 'dist/a.wasm': Buffer.alloc(size, 1), 'next/a.wasm': Buffer.alloc(size + 1, 2) })
  const first = await get('/a.wasm')
  const { etag, 'last-modified': modified } = Object.fromEntries(first.headers)
  expect(Buffer.from(await first.arrayBuffer()).equals(Buffer.alloc(size, 1))).toBe(true)

  const head = await get('/a.wasm', { method: 'HEAD', headers: { 'accept-encoding': 'identity' } })
  expect(head.headers.get('content-length')).toBe(String(size))
  for (const headers of [{ 'if-none-match': `"other", ${etag}` }, { 'if-modified-since': modified }])
    expect((await get('/a.wasm', { headers })).status).toBe(304)

  renameSync(join(folder, 'dist'), join(folder, 'before'))
  symlinkSync('next', join(folder, 'dist'))
  expect((await (await get('/a.wasm', { headers: { 'if-none-match': etag } })).arrayBuffer()).byteLength).toBe(size + 1)
  writeFiles(folder, { 'next/a.wasm': 'new' })
  expect(await (await get('/a.wasm')).text()).toBe('new')
})

test('a condition holds only with a real date or the right ETag, and no file is from the future', async () => {
  const { get, folder } = await app()
  const touch = (time) => utimesSync(join(folder, 'dist/index.html'), new Date(time), new Date(time))
  touch('2020-01-01T12:00:00Z')
  const etag = (await get('/')).headers.get('etag')
  const before = 'Wed, 01 Jan 2020 11:59:59 GMT'

  for (const [headers, status] of [
    [{ 'if-modified-since': 'Wednesday, 01-Jan-20 12:00:00 GMT' }, 304],
    [{ 'if-modified-since': 'Wed Jan  1 12:00:00 2020' }, 304],
    [{ 'if-modified-since': before }, 200],
    [{ 'if-modified-since': '3000' }, 200],
    [{ 'if-match': `"other", ${etag}`, 'if-unmodified-since': before }, 200],
    [{ 'if-match': '*' }, 200],
    [{ 'if-match': `W/${etag}` }, 412],
    [{ 'if-match': '"other"', 'if-none-match': etag }, 412],
    [{ 'if-unmodified-since': before }, 412],
    [{ 'if-unmodified-since': '1999' }, 200],
  ])
    expect.soft((await get('/', { headers })).status, JSON.stringify(headers)).toBe(status)

  touch('2200-01-01T00:00:00Z')
  expect(Date.parse((await get('/')).headers.get('last-modified'))).toBeLessThanOrEqual(Date.now())
})

test("security headers are on all that Weft writes, can be changed, and leave a backend's alone", async () => {
  const securityHeaders = { 'Referrer-Policy': 'no-referrer', 'content-security-policy': false }
  const { get } = await app({}, { securityHeaders })
  const of = async (path) =>
    Object.fromEntries([...(await get(path)).headers].filter(([name]) => /options|policy|strict/.test(name)))

  for (const path of ['/', '/missing.js', '/graphql'])
    expect(await of(path)).toEqual({
      'x-content-type-options': 'nosniff',
      'x-frame-options': 'SAMEORIGIN',
      'referrer-policy': 'no-referrer',
    })
  expect(await of('/api/framed')).toEqual({ 'x-frame-options': 'DENY', 'referrer-policy': 'no-referrer' })
})

test.each([
  [{ static: './none' }, 'there is no folder ./none'],
  [{ static: '.' }, 'would publish the config itself'],
  [{ static: './empty' }, 'has no index.html'],
  [{ securityHeaders: { a: 'b\nc' } }, 'must not hold a line break'],
])('%j is reported', async (web, message) => {
  expect(await problemsOfSchema(SCHEMA, { bffs: { web: { port: 0, ...web } } }, { 'empty/a': '' })).toEqual([
    expect.stringContaining(message),
  ])
})
