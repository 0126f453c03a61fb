import { once } from 'node:events'
import { gzipSync } from 'node:zlib'
import fc from 'fast-check'
import jsonServer from 'json-server'
import { describe, expect, onTestFinished, test } from 'vitest'
import { problemsOfFilter, proxyFor, TO_API } from '../proxy/support.ts'
import { hang, reply, rowsFor } from '../support/backend.ts'
import { startWeft, urlOf } from '../support/command.ts'
import { writeProject } from '../support/project.ts'
import { seeded } from '../support/seeded.ts'
import { bearer, OPTIONAL_AUTH } from '../support/tokens.ts'

const user = (id) => ({ id: Number(id), name: `User ${id}` })
const USERS = { '/users': rowsFor(user), '/users/1': user(1), '/users/2': user(2) }
const AUTHOR = { path: '$.author', key: '$.author.id' }
const batched = (more = {}) => ({ upstream: 'api', path: '/users', query: { id: '${keys}' }, into: AUTHOR, ...more })
const perKey = (more = {}) => ({ upstream: 'api', path: '/users/${key}', into: AUTHOR, ...more })
const by = (id) => ({ author: { id } })

/** The reply to `GET /a`, which the backend answers with `main`, and the calls after that one. */
async function merged(main, resources, { answers = USERS, root, ...more } = {}) {
  const { send, calls } = await proxyFor({ '/a': main, ...answers }, [{ merge: { root, resources } }], more)
  return { ...(await send('/a')), calls: calls.slice(1) }
}

test('one object is filled in from several services, side by side', async () => {
  let release
  const bothAsked = new Promise((resolve) => {
    release = resolve
  })
  const answers = {
    '/a/a': () => bothAsked.then(() => ({ id: 'a', x: 1 })),
    '/b/b': () => release() ?? { id: 'b', y: 2 },
  }
  const resourceOf = (name) => ({
    upstream: 'api',
    path: `/${name}/\${key}`,
    into: { path: `$.service-${name}`, key: `$.service-${name}.id` },
  })

  const { json } = await merged(
    { id: '1', 'service-a': { id: 'a' }, 'service-b': { id: 'b' } },
    ['a', 'b'].map(resourceOf),
    { answers },
  )

  expect(json()).toEqual({ id: '1', 'service-a': { id: 'a', x: 1 }, 'service-b': { id: 'b', y: 2 } })
})

test.each([
  ['one batched call', batched(), ['GET /users?id=2&id=1']],
  ['one call with a style', batched({ style: { id: 'comma' }, path: '/all' }), ['GET /all?id=2,1']],
  ['one call for each distinct key', perKey(), ['GET /users/1', 'GET /users/2']],
  ['one call for all rows', batched({ path: '/all', query: undefined }), ['GET /all']],
  ['a list for each key', batched({ query: { id: '${key}' }, match: 'id' }), ['GET /users?id=1', 'GET /users?id=2']],
])('a list under root is filled by %s', async (_name, resource, expected) => {
  const main = { total: 5, content: [by(2), by('1'), by(2), by(null), { author: null }] }

  const { json, calls } = await merged(main, resource, {
    root: '$.content',
    answers: { ...USERS, '/all': [user(1), user(2)] },
  })

  expect(json()).toEqual({
    total: 5,
    content: [{ author: user(2) }, { author: user(1) }, { author: user(2) }, by(null), { author: null }],
  })
  expect(calls.sort()).toEqual(expected)
})

test('several paths, with wildcards among them, share one call', async () => {
  const main = { ownerId: 1, lines: [{ seller: 2 }, {}, { seller: 3 }], cc: [{ id: 3 }, { id: 1 }], fanIds: [2, 4] }
  const into = [
    { path: '$.about.owner', key: '$.ownerId' },
    { path: '$.lines[*].soldBy', key: '$.lines[*].seller' },
    { path: '$.cc[*]', key: '$.cc[*].id' },
    { path: '$.fans', key: '$.fanIds' },
    { path: '$.copied', key: '$.cc[*].id' },
  ]

  const { json, calls } = await merged(main, batched({ into }))

  expect(json()).toEqual({
    ...main,
    about: { owner: user(1) },
    lines: [{ seller: 2, soldBy: user(2) }, {}, { seller: 3, soldBy: user(3) }],
    cc: [user(3), user(1)],
    fans: [user(2), user(4)],
    copied: [user(3), user(1)],
  })
  expect(calls).toEqual(['GET /users?id=1&id=2&id=3&id=4'])
})

test('rows pair by any field, and "all" places every row of a key', async () => {
  const answers = {
    '/notes': {
      page: [
        { post: { id: 2 }, n: 1 },
        { post: { id: 2 }, n: 2 },
      ],
    },
  }
  const resource = {
    upstream: 'api',
    path: '/notes',
    query: { post: '${keys}' },
    select: '$.page',
    match: '$.post.id',
    into: { path: '$.notes', key: '$.id', all: true },
  }

  expect((await merged([{ id: 1 }, { id: 2 }], resource, { answers })).json()).toEqual([
    { id: 1, notes: [] },
    { id: 2, notes: answers['/notes'].page },
  ])
})

test("without a key the whole reply is placed, and a path may have the item's values", async () => {
  const resources = [
    { upstream: 'api', path: '/shops/${parent.shop}/tags', into: { path: '$.tags' } },
    batched({ path: '/shops/${parent.shop}/users' }),
  ]
  const answers = { '*': ({ path, query }) => (path.endsWith('tags') ? [path] : query.getAll('id').map(user)) }

  const { json, calls } = await merged(
    [
      { shop: 'a/b', ...by(1) },
      { shop: 'c', ...by(1) },
      { shop: 'a/b', ...by(2) },
    ],
    resources,
    { answers },
  )

  expect(json()[2]).toEqual({ shop: 'a/b', tags: ['/shops/a%2Fb/tags'], author: user(2) })
  expect(calls.sort()).toEqual([
    'GET /shops/a%2Fb/tags',
    'GET /shops/a%2Fb/users?id=1&id=2',
    'GET /shops/c/tags',
    'GET /shops/c/users?id=1',
  ])
})

describe.each([
  ['a missing row', { '/users': [user(1)] }, batched, undefined],
  ['a 404', { '/users/1': user(1) }, perKey, undefined],
  ['a 500', { '/users/1': user(1), '*': reply(500, 'at 10.0.0.1') }, perKey, 'api'],
  ['a 403', { '/users/1': user(1), '*': reply(403) }, perKey, 'api'],
  ['a call that hangs until the deadline', { '/users/1': user(1), '*': hang }, perKey, 'api'],
])('%s', (_name, answers, resourceWith, degraded) => {
  const main = reply(200, { ...by(2), cc: [{ id: 2 }, { id: 1 }, { id: 2 }] }, { 'cache-control': 'max-age=60' })
  const into = [AUTHOR, { path: '$.cc[*]', key: '$.cc[*].id' }]
  const under = (onMissing) => merged(main, resourceWith({ onMissing, into }), { answers, bff: { deadline: '400ms' } })

  test('is a 502 by default', async () => {
    const { status, json, text } = await under(undefined)

    expect([status, json().code, text.includes('10.0.0.1')]).toEqual([502, 'UPSTREAM_ERROR', false])
  })

  test.each([
    ['keep', { ...by(2), cc: [{ id: 2 }, user(1), { id: 2 }] }],
    ['remove', { cc: [user(1)] }],
  ])('under %s leaves the rest whole', async (onMissing, expected) => {
    const { json, headers } = await under(onMissing)

    expect([json(), headers['x-degraded'], headers['cache-control']]).toEqual([
      expected,
      degraded,
      degraded ? 'no-store' : 'max-age=60',
    ])
  })
})

test.each([
  reply(404, by(1)),
  reply(500, by(1)),
  reply(200, JSON.stringify(by(1)), { 'content-type': 'text/plain' }),
  reply(200, '{"author":{"id":1}'),
  reply(200, '{ "nothing": "to fill" }', { etag: '"1"' }),
])('reply %# passes untouched', async (main) => {
  const { status, text, calls, headers } = await merged(main, batched())

  expect([status, text, calls]).toEqual([
    main.status,
    typeof main.body === 'string' ? main.body : JSON.stringify(main.body),
    [],
  ])
  expect(headers.etag).toBe(main.headers.etag)
})

test('no number changes its digits, in a gzipped reply, a key or a row', async () => {
  const main = reply(200, gzipSync('{"price":1.10,"author":{"id":9007199254740993}}'), { 'content-encoding': 'gzip' })
  const answers = { '/users': reply(200, '[{"id":9007199254740992},{"id":9007199254740993,"fee":2.50}]') }

  expect(await merged(main, batched(), { answers })).toMatchObject({
    text: '{"price":1.10,"author":{"id":9007199254740993,"fee":2.50}}',
    calls: ['GET /users?id=9007199254740993'],
  })
})

test("the ETag follows the merged rows, and a reply with a caller's rows is private", async () => {
  const main = ({ headers }) =>
    headers['if-none-match'] ? reply(304) : reply(200, by(1), { etag: '"1"', 'cache-control': 'public, max-age=9' })
  const { send, backend } = await proxyFor({ '/a': main, ...USERS }, [{ merge: { resources: perKey() } }], {
    upstream: { forwardHeaders: 'cookie' },
  })
  const { headers } = await send('/a')
  const again = () => send('/a', { headers: { 'if-none-match': headers.etag } })

  expect([headers['cache-control'], (await again()).status]).toEqual(['private, max-age=9', 304])
  backend.routes['/users/1'] = { id: 1, name: 'Renamed' }
  expect((await again()).json()).toEqual({ author: { id: 1, name: 'Renamed' } })
})

test('the limits on calls and rows hold', async () => {
  const main = [1, 2, 1, 2].map(by)

  expect((await merged(main, perKey(), { bff: { limits: { calls: 2 } } })).json().detail).toContain(
    'The limit "calls" of 2',
  )
  expect((await merged(main, perKey(), { bff: { limits: { rows: 3 } } })).json().code).toBe('LIMIT_EXCEEDED')
})

test('each item gets the row of its own key, whatever comes back in whatever order', async () => {
  const { send, backend } = await proxyFor({}, [{ merge: { resources: batched({ onMissing: 'remove' }) } }])
  const ids = fc.array(fc.nat(150), { maxLength: 300, size: 'max' })

  const pairs = fc.asyncProperty(ids, ids, async (wanted, known) => {
    Object.assign(backend.routes, {
      '/a': wanted.map(by),
      '/users': ({ query }) => known.filter((id) => query.has('id', `${id}`)).map(user),
    })
    backend.calls.length = 0

    expect((await send('/a')).json()).toEqual(wanted.map((id) => (known.includes(id) ? { author: user(id) } : {})))
    expect(backend.calls).toHaveLength(1 + Math.ceil(new Set(wanted).size / 100))
  })
  await fc.assert(pairs, seeded(25))
})

describe('on the request side', () => {
  const merge = { side: 'request', resources: batched() }

  test('the body is filled in before the call, which a missing row or key prevents', async () => {
    const { send, requests, calls, backend } = await proxyFor({ ...USERS, '/a': {} }, [{ merge }])

    await send('/a', { body: { author: { id: 1, name: 'Forged' } } })
    await send('/a', { body: 'text', headers: { 'content-type': 'text/plain' } })
    backend.routes['/users'] = []
    const refused = [await send('/a', { body: by(2) }), await send('/a', { body: { author: { name: 'Forged' } } })]

    expect(calls).toEqual(['GET /users?id=1', 'POST /a', 'POST /a', 'GET /users?id=2'])
    expect([JSON.parse(requests[1].body), requests[2].body]).toEqual([{ author: user(1) }, 'text'])
    expect(refused.map(({ status }) => status)).toEqual([502, 502])
  })

  test('so is one that transformRequest built from captures and claims', async () => {
    const transformRequest = { body: { doc: '${params.id}', author: { id: '${auth.sub}' } } }
    const route = { path: '/may/:id', proxy: { ...TO_API, method: 'POST', path: '/decide' } }
    const { send, requests } = await proxyFor(
      { ...USERS, '/decide': true },
      [OPTIONAL_AUTH, { transformRequest }, { merge }],
      { route },
    )

    expect((await send('/may/7', { headers: await bearer({ sub: '2' }) })).json()).toBe(true)
    expect(JSON.parse(requests[1].body)).toEqual({ doc: '7', author: user(2) })
  })
})

test('in front of json-server, 100 posts with their authors cost 2 calls', async () => {
  const users = Array.from({ length: 100 }, (_, at) => user(at + 1))
  const posts = users.map(({ id }) => ({ id, userId: 101 - id }))
  const calls = []
  const blog = jsonServer
    .create()
    .use(
      (request, _, next) => calls.push(request.path) && next(),
      jsonServer.defaults({ logger: false }),
      jsonServer.router({ users, posts }),
    )
    .listen(0, '127.0.0.1')
  await once(blog, 'listening')
  onTestFinished(() => void blog.close())
  const resources = batched({ into: { path: '$.author', key: '$.userId' } })
  const routes = [{ path: '/posts/*', proxy: TO_API, pipeline: [{ merge: { resources } }] }]
  const config = {
    upstreams: { api: { rest: `http://127.0.0.1:${blog.address().port}` } },
    bffs: { mobile: { port: 0, routes } },
  }
  const url = await urlOf(startWeft(['serve'], { cwd: writeProject({ 'weft.yaml': config }) }), 'mobile')

  const merged = await fetch(`${url}/posts`, { headers: { 'accept-encoding': 'gzip' } })

  expect(await merged.json()).toEqual(posts.map((post) => ({ ...post, author: user(post.userId) })))
  expect(calls).toEqual(['/posts', '/users'])
})

test.each([
  [batched({ upstream: 'apy' }), 'did you mean "api"?'],
  [batched({ into: { path: '$.a' } }), 'this needs a "key"'],
  [batched({ into: { path: 'author', key: '$.a' } }), 'did you mean "$.author"?'],
  [batched({ path: '/${key}' }), 'use either ${keys}'],
  [batched({ style: { ids: 'comma' } }), 'unknown parameter "ids"'],
  [batched({ onMissing: 'skip' }), 'unknown "onMissing" value'],
  [batched({ path: '/${auth.sub}' }), 'no "auth" filter comes before it'],
  [perKey({ into: { ...AUTHOR, all: true } }), '"all" is for rows that are paired'],
])('%j is refused', async (resource, problem) => {
  expect(await problemsOfFilter({ merge: { resources: [resource] } })).toEqual([expect.stringContaining(problem)])
})

test('items with the same row do not share what is put inside it', async () => {
  const editor = batched({ into: { path: '$.author.editor', key: '$.editorId' } })

  const { json } = await merged(
    [1, 2].map((editorId) => ({ ...by(1), editorId })),
    [batched(), editor],
  )

  expect(json().map(({ author }) => author.editor)).toEqual([user(1), user(2)])
})

test('a HEAD from the cache does not tell the length of the unmerged body', async () => {
  const pipeline = [{ cache: { ttl: '1m' } }, { merge: { resources: batched() } }]
  const { send } = await proxyFor({ '/a': by(1), ...USERS }, pipeline)
  await send('/a')

  const { headers } = await send('/a', { method: 'HEAD' })

  expect([headers['x-cache-status'], headers['content-length']]).toEqual(['HIT', undefined])
})
