import { describe, expect, test } from 'vitest'
import { startBackend } from '../support/backend.ts'
import { writeFiles } from '../support/project.ts'
import { federation2, LINK, startSubgraph } from '../support/subgraph.ts'
import { AUTH, OPTIONAL_AUTH } from '../support/tokens.ts'
import { ADMIN, from, problemsIn, SHOP_SDL, startShop } from './support.ts'

const PRODUCT = { 'product.graphql': '{ product { name } }' }
const routed = (route, more = {}) => ({ routes: [{ operation: 'product.graphql', ...route }], files: PRODUCT, ...more })

/** A service that is one subgraph with an `sdl` file, so that nothing is called. */
const subgraphService = (name, sdl) => ({
  name,
  upstreams: { [name]: { graphql: 'http://127.0.0.1:1/graphql', sdl: 'sdl.graphql' } },
  files: { 'sdl.graphql': LINK + sdl },
})

describe("what is another's", () => {
  test('a field, an upstream name or a service name', async () => {
    const { admin, service, backend } = await startShop({
      config: { services: 'team.yaml' },
      files: { 'team.yaml': { name: 'search' } },
    })
    await admin.publish(service('ads'))
    const naming = (name) => service('reviews', { upstreams: { [name]: { rest: backend.url } }, schema: [] })

    expect(await admin.refusalOf(service('reviews', { sdl: `type Query { ads: Int ${from('reviews')} }` }))).toMatch(
      /^reviews\/schema.graphql:1:14: .*"Query.ads".*ads\/schema.graphql:1:14/,
    )
    expect(await admin.refusalOf(subgraphService('reviews', 'type Query { ads: Int }'))).toMatch(/Query.ads.*"reviews"/)
    expect(await admin.refusalOf(naming('ads'))).toContain('the upstream "ads" belongs to the service "ads"')
    expect(await admin.refusalOf(naming('api'))).toContain(`the upstream "api" belongs to the gateway's config`)
    expect(await admin.refusalOf(service('search'))).toMatch(/team.yaml:1:1 already has the name "search"/)
    expect((await admin.call('GET', '/services')).body.data).toHaveLength(1)
  })

  test('a type, which it must extend, and a field that it has not marked as shareable', async () => {
    const { admin, service } = await startShop()
    const older = (name) => ({
      ...subgraphService(name, ''),
      files: {
        'sdl.graphql':
          'type Query { banner: String } extend type Product @key(fields: "id") { id: ID! @external, label: String }',
      },
    })
    const sharing = (name) => subgraphService(name, 'type Query { today: String @shareable }')
    const beating = (name) => subgraphService(name, 'type Subscription { beat: Int }')
    for (const first of [older('ads'), sharing('clock'), beating('heart')]) await admin.publish(first)

    expect(await admin.refusalOf(older('reviews'))).toMatch(
      /Query.banner .* take it over.*Product.label .* take it over/s,
    )
    expect(await admin.refusalOf(beating('reviews'))).toContain('"Subscription.beat" is in both "heart" and "reviews"')
    expect(await admin.refusalOf(service('reviews', { sdl: 'type Product { email: String! }' }))).toMatch(
      /also defined at .*schema.graphql:4:1/,
    )
    await admin.publish(sharing('reviews'))
  })

  test("the caller's claims, in an upstream's header, where no filter gives any", async () => {
    const { admin, service, backend } = await startShop()
    const upstreams = { reviews: { rest: backend.url, headers: { 'x-user': '${auth.sub}' } } }

    expect(await admin.refusalOf(service('reviews', { upstreams }))).toContain(
      'headers.x-user: this needs to know who is calling',
    )
  })

  test('a route or a namespace', async () => {
    const own = ['/orders/:id', '/screens/*', '/*'].map((path) => ({ path, operation: 'product.graphql' }))
    const { admin, service } = await startShop({ bff: { routes: own }, files: PRODUCT })
    await admin.publish(service('ads', routed({ path: '/top' }, { namespace: { prefix: '/ads' } })))
    const refusalOf = (keys) => admin.refusalOf(service('reviews', keys))

    for (const route of [
      { path: '/orders/new' },
      { path: '/orders/:key', host: 'a.example' },
      { path: '/screens/a' },
    ]) {
      expect(await refusalOf(routed(route))).toMatch(/would take requests from the route .* of the gateway's config/)
    }
    for (const route of [{ path: '/ads/top' }, { path: '/ads/new' }, { path: '/ads/new', host: 'a.example' }]) {
      expect(await refusalOf(routed(route))).toMatch(/would take requests from .* of the service "ads"/)
    }
    expect(await refusalOf({ namespace: { prefix: '/ads/more' } })).toContain('the namespace /ads/* of the service')
    expect(await refusalOf(routed({ path: '/healthz' }))).toContain("one of Weft's own paths")
    await admin.publish(service('reviews', routed({ path: '/adsense' })))
  })

  test('a type, changed by SDL', async () => {
    const { admin, service } = await startShop({ config: { pipeline: [OPTIONAL_AUTH] } })
    const refusalOf = (sdl) => admin.refusalOf(service('reviews', { sdl }))

    for (const sdl of ['extend type Product @authenticated', 'extend type Query @only(bffs: [])']) {
      expect(await refusalOf(sdl)).toContain("is not this service's alone")
    }
    for (const field of ['coupon: String!', 'coupon: String = "FREE"']) {
      expect(await refusalOf(`extend input OrderInput { ${field} }`)).toMatch(/"OrderInput".*optional/)
    }
    for (const sdl of ['scalar DateTime @authenticated', 'type JSON { a: Int }', 'directive @skip(a: Int) on FIELD']) {
      expect(await refusalOf(sdl)).toMatch(/^reviews\/schema.graphql:1:\d+: .* is built in/)
    }
    const sdl = `scalar DateTime
      extend input OrderInput { coupon: String }
      extend type Product { at: DateTime ${from('reviews')} }`
    await admin.publish(service('reviews', { sdl }))
  })

  test('a type, changed by a subgraph', async () => {
    const { admin } = await startShop({ config: { pipeline: [OPTIONAL_AUTH] }, bff: { hideTags: ['internal'] } })
    const MONEY = 'type Money @shareable { cents: Int! }'
    await admin.publish(subgraphService('ads', `type Query { ad(by: By): Money } input By { a: Int, b: Int } ${MONEY}`))
    const refusalOf = (sdl) => admin.refusalOf(subgraphService('reviews', sdl))
    const product = (directive, field = 'stars: Int') =>
      `type Product @key(fields: "id") ${directive} { id: ID!, ${field} }`

    expect(await refusalOf(product('@authenticated'))).toMatch(/Product .*@authenticated/)
    expect(await refusalOf(product('@tag(name: "internal")'))).toMatch(/Product .*@tag/)
    expect(await refusalOf(product('', 'name: String! @override(from: "weft")'))).toMatch(/Product.name .*take/)
    expect(await refusalOf('type Query { a: Money } type Money @shareable { cents: Int }')).toMatch(
      /Money.cents .*Int!/,
    )
    expect(await refusalOf('type Query { a(by: By): Int } input By { a: Int }')).toMatch(/By.b .*remove/)
    expect(await refusalOf('type Query @tag(name: "internal") { a: Int }')).toMatch(/Query .*@tag/)
    await admin.publish(
      subgraphService('reviews', `${product('@tag(name: "public")', 'fee: Money @authenticated')} ${MONEY}`),
    )
  })

  test("a subgraph's type, changed by SDL", async () => {
    const { admin, service } = await startShop({ config: { pipeline: [OPTIONAL_AUTH] } })
    await admin.publish(
      subgraphService('ads', 'type Query { ad: Ad } type Ad @key(fields: "id") { id: ID!, text: String }'),
    )
    const sdl = `type Ad @key(fields: "id") @authenticated { id: ID! } type Query { best: Ad ${from('reviews')} }`

    expect(await admin.refusalOf(service('reviews', { sdl }))).toMatch(/Ad .*@authenticated/)
  })

  test('a team may protect its own type, to which another only refers', async () => {
    const { admin } = await startShop({ config: { pipeline: [OPTIONAL_AUTH] } })
    const ads = (rule) =>
      subgraphService('ads', `type Query { ad: Ad } type Ad @key(fields: "id") ${rule} { id: ID!, a: Int }`)
    await admin.publish(ads(''))
    await admin.publish(subgraphService('reviews', 'type Query { best: Ad } type Ad @key(fields: "id") { id: ID! }'))

    expect((await admin.publish(ads('@authenticated'))).version).toBe(2)
  })

  test('a team may take back all that it has added, a root type too', async () => {
    const { admin } = await startShop()
    const product = 'type Product @key(fields: "id") { id: ID!, stars: Int }'
    await admin.publish(subgraphService('reviews', `type Query { a: Int } type Subscription { b: Int } ${product}`))

    expect((await admin.publish(subgraphService('reviews', 'type Query { c: Int }'))).version).toBe(2)
  })

  test('a service that another builds on cannot be removed', async () => {
    const { admin, service } = await startShop()
    await admin.publish(service('ads', { sdl: `type Query { ad: Ad ${from('ads')} } type Ad { id: ID }` }))
    await admin.publish(service('reviews', { sdl: `extend type Ad { stars: Int ${from('reviews')} }` }))

    expect(problemsIn(await admin.call('DELETE', '/services/ads'))).toMatch(/^reviews\/schema.graphql:1:13: .*"Ad"/)
  })
})

describe('the bounds of a published service', () => {
  test('it cannot need an identity that no filter gives', async () => {
    const { admin, service } = await startShop()
    const needs = [
      service('reviews', { sdl: `type Query { a: Int @authenticated ${from('reviews')} }` }),
      service('reviews', { sdl: `type Query { a: Int ${from('reviews', '/${auth.sub}')} }` }),
      service('reviews', routed({ path: '/a', pipeline: [{ rateLimit: { limit: 1, per: '1s', by: '${auth.sub}' } }] })),
      subgraphService('reviews', 'type Query { a: Int @authenticated }'),
    ]

    for (const one of needs) expect(await admin.refusalOf(one)).toContain('needs to know who is calling')
  })

  test('a host outside allowHosts is refused, and is not even asked for its SDL', async () => {
    const outside = await startBackend()
    const { admin } = await startShop({ config: { admin: { ...ADMIN, allowHosts: ['*.svc.example'] } } })
    const calling = (upstream) => ({ name: 'reviews', upstreams: { reviews: upstream } })

    for (const upstream of [{ graphql: outside.url }, { rest: outside.url }, { grpc: outside.url, proto: 'a.proto' }]) {
      expect(await admin.refusalOf(calling(upstream))).toContain('the host "127.0.0.1" is not among')
    }
    for (const host of ['svc.example', 'mysvc.example', 'a.svc.example.test']) {
      expect(await admin.refusalOf(calling({ rest: `http://${host}` }))).toContain('allowHosts')
    }
    await admin.publish(calling({ rest: 'http://Reviews.svc.example:8080' }))
    expect(outside.calls).toEqual([])
  })

  test("it gets no variable, file, code, auth filter, open route or upstream of the gateway's", async () => {
    const { admin, service, backend, folder } = await startShop({ config: { pipeline: [AUTH] } })
    const refusalOf = (keys) => admin.refusalOf(service('reviews', keys))
    const upstreams = { reviews: { rest: backend.url, headers: { a: '${env.PATH}' } } }
    const code = {
      ...routed({ path: '/a', pipeline: [{ module: { path: 'a.ts' } }] }),
      files: { ...PRODUCT, 'a.ts': '' },
    }

    expect(await refusalOf({ upstreams })).toContain('cannot read environment variables')
    expect(await refusalOf({ sdl: `type Query { a: Int ${from('reviews', '/${env.PATH}')} }` })).toContain(
      'environment',
    )
    expect(await refusalOf({ schema: `${folder}/schema.graphql` })).toContain('can read no other file')
    expect(await refusalOf({ schema: `${folder}/*.graphql` })).toContain('no file matches')
    expect(await refusalOf(code)).toContain('cannot have the filter "module"')
    expect(await refusalOf({ resolvers: 'a.ts' })).toContain('unknown key "resolvers"')
    expect(await refusalOf(routed({ path: '/a', pipeline: [AUTH] }))).toContain('cannot have the filter "auth"')
    expect(await refusalOf(routed({ path: '/a', anonymous: true }))).toContain("the gateway's own config only")
    expect(await refusalOf({ sdl: `type Query { a: Int ${from('api')} }` })).toContain('only its own upstreams')
  })
})

describe('an operation that an app ships', () => {
  const SDL = `extend type Product { stars: Int! ${from('reviews')} }
    type Mutation { review(input: ReviewInput!): Boolean @rest(upstream: "reviews", method: POST, path: "/") }
    input ReviewInput { text: String, about: [Aspect!] }
    input Aspect { mood: Mood, weight: Int! }
    enum Mood { GOOD BAD }`

  async function shipping() {
    const shop = await startShop({
      config: { pipeline: [OPTIONAL_AUTH] },
      bff: { operations: 'app.graphql' },
      files: {
        'app.graphql': `query Card { product { name stars } }
          mutation Review($input: ReviewInput!) { review(input: $input) }`,
      },
    })
    const reviews = (old = '', changed = '') => shop.service('reviews', { sdl: SDL.replace(old, changed) })
    return { ...shop, reviews }
  }

  test('what it reads can neither go nor change its type', async () => {
    const { admin, reviews } = await shipping()
    await admin.publish(reviews())

    expect(await admin.refusalOf(reviews('stars', 'score'))).toMatch(
      /app.graphql:1:29: Cannot query field "stars" on type "Product".* \(BFF "mobile", operation "Card"\)$/,
    )
    for (const type of ['Int', 'String!', '[Int!]!']) {
      expect(await admin.refusalOf(reviews('Int!', type))).toContain(
        `Product.stars would change from Int! to ${type} (BFF "mobile", operation "Card")`,
      )
    }
    expect(await admin.refusalOf(reviews('stars', 'stars(of: Int!)'))).toMatch(/"stars" argument "of".*"Card"/)
  })

  test('what it may send in a variable must still be taken', async () => {
    const { admin, reviews } = await shipping()
    await admin.publish(reviews())
    const breaks = [
      ['text: String,', '', 'ReviewInput.text would be removed'],
      ['text: String', 'text: String!', 'ReviewInput.text would change from String to String!'],
      ['text: String', 'text: String, stars: Int!', 'ReviewInput.stars would be required'],
      ['weight: Int!', 'weight: Boolean!', 'Aspect.weight would change from Int! to Boolean!'],
      ['GOOD BAD', 'GOOD', 'Mood.BAD would be removed'],
    ]

    for (const [old, changed, message] of breaks) {
      expect(await admin.refusalOf(reviews(old, changed))).toContain(`${message} (BFF "mobile", operation "Review")`)
    }
    await admin.publish(reviews('weight: Int!', 'weight: Int, more: Int! = 1, other: Int'))
  })

  test('neither a rollback nor a removal can break it', async () => {
    const { admin, service, reviews } = await shipping()
    await admin.publish(service('reviews'))
    await admin.publish(reviews())

    expect(problemsIn(await admin.call('POST', '/services/reviews/rollback'))).toMatch(/"stars".*"mobile".*"Card"/)
    expect(problemsIn(await admin.call('DELETE', '/services/reviews'))).toMatch(/"stars".*"mobile".*"Card"/)
    expect((await admin.call('GET', '/services/reviews')).body.version).toBe(2)
  })

  test('more calls for its screen are a warning', async () => {
    const { admin, reviews } = await shipping()
    await admin.publish(reviews(from('reviews'), ''))

    expect((await admin.publish(reviews())).warnings).toEqual([
      expect.stringMatching(/warning: this makes more upstream calls than before: 2, up from 1 .*"Card"/),
    ])
  })

  test('a new access rule on what it reads is a warning', async () => {
    const { admin, reviews } = await shipping()
    await admin.publish(reviews())

    expect((await admin.publish(reviews('Int!', 'Int! @authenticated'))).warnings).toEqual([
      expect.stringMatching(/warning: Product.stars would get @authenticated.*"Card"/),
    ])
  })

  test("a service's own route must fit, and may change along with its schema", async () => {
    const { admin, service } = await startShop()
    const reading = (field, asked) =>
      service('reviews', {
        sdl: `type Query { ${field}: String ${from('reviews')} }`,
        routes: [{ path: '/a', operation: 'a.graphql' }],
        files: { 'a.graphql': `{ ${asked} }` },
      })

    expect(await admin.refusalOf(reading('old', 'odd'))).toMatch(/^reviews\/a.graphql:1:3: Cannot query field "odd"/)
    await admin.publish(reading('old', 'old'))
    await admin.publish(reading('fresh', 'fresh'))
  })
})

test('two publishes at once are judged one after the other', async () => {
  const { admin, service } = await startShop()
  const subgraph = await startSubgraph(federation2('type Query { best: Int }'))
  const rivals = [
    { name: 'ads', upstreams: { ads: subgraph.upstream } },
    service('reviews', { sdl: `type Query { best: Int ${from('reviews')} }` }),
  ]

  const replies = await Promise.all([...rivals, service('a'), service('b')].map((one) => admin.put(one)))

  expect(replies.map(({ status }) => status).sort()).toEqual([200, 200, 200, 422])
  expect((await admin.call('GET', '/status')).body.services).toHaveLength(3)
})

test('an edit that nobody has reloaded neither rides along with a publish nor blocks it', async () => {
  const { admin, service, folder, query } = await startShop({
    config: { schema: '*.graphql', resolvers: 'resolvers.ts' },
    files: {
      'code.graphql': 'type Query { word: String }',
      'resolvers.ts': 'export default { Query: { word: () => "old" } }',
    },
  })
  writeFiles(folder, {
    'weft.yaml': 'bffs: [',
    'schema.graphql': SHOP_SDL.replace('name', 'title'),
    'new.graphql': 'type {',
    'resolvers.ts': 'export default { Query: { word: () => "new" } }',
  })

  await admin.publish(service('reviews'))

  expect(await query('{ reviews word product { name } }')).toEqual({
    data: { reviews: '/reviews', word: 'old', product: { name: 'Lamp' } },
  })
})
