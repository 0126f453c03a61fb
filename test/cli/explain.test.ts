import { join } from 'node:path'
import { createYoga } from 'graphql-yoga'
import { describe, expect, test, vi } from 'vitest'
import { explain } from '../../src/cli/explain.ts'
import { rowsFor } from '../support/backend.ts'
import { weft } from '../support/command.ts'
import { gatewayFor } from '../support/gateway.ts'
import { startGrpcBackend } from '../support/grpc-backend.ts'
import { ROOT, writeFiles, writeProject } from '../support/project.ts'
import { federation2, startSubgraphs } from '../support/subgraph.ts'
import { SECRET } from '../support/tokens.ts'

const SCHEMA = `
  type Query {
    top(first: Int, after: Int): [Product] @rest(upstream: "api", path: "/top", query: { first: "\${args.first}", after: "\${args.after}" })
    fresh: [Product] @rest(upstream: "api", path: "/fresh")
    featured: Product @rest(upstream: "api", path: "/featured")
  }
  type Mutation { restock: Product @rest(upstream: "api", method: POST, path: "/restock") }
  type Product @key(fields: "id")
    @rest(upstream: "api", path: "/products", query: { id: "\${keys}" }, batch: { key: "\${parent.id}" }) {
    id: ID!
    name: String
    label: String
    seller: User @rest(upstream: "api", path: "/users", query: { id: "\${keys}" }, batch: { key: "\${parent.sellerId}" })
    maker: User @rest(upstream: "api", path: "/users", query: { id: "\${keys}" }, batch: { key: "\${parent.makerId}" })
    views: Int @rest(upstream: "api", path: "/views/\${parent.id}")
    likes: Int @rest(upstream: "api", path: "/likes/\${key}", batch: { key: "\${parent.id}" })
    tax: Int @rest(upstream: "api", path: "/taxes", query: { id: "\${keys}", seller: "\${parent.sellerId}" }, batch: { key: "\${parent.id}" })
    weight: Int @rest(upstream: "api", path: "/weights", query: { id: "\${keys}" }, batch: { key: "\${parent.id}" })
    currency: String @rest(upstream: "api", path: "/currency", select: "$.code")
    left: Int @grpc(upstream: "stock", method: "shop.Stock/Get", request: { ids: "\${keys}" }, select: "$.items", batch: { key: "\${parent.id}" })
  }
  type User { name: String }
  extend type Review {
    author: User @rest(upstream: "api", path: "/users", query: { id: "\${keys}" }, batch: { key: "\${parent.authorId}" })
  }`

const PROTO = `syntax = "proto3"; package shop;
  service Stock { rpc Get(Ids) returns (Levels); }
  message Ids { repeated string ids = 1; }
  message Levels { repeated Level items = 1; }
  message Level { string id = 1; int32 left = 2; }`

/** The length of each list that a root field gives. */
const ITEMS = 2

const product = (id) => ({ id, name: `Product ${id}`, sellerId: `s${id}`, makerId: `m${id}` })
const review = (id) => ({ text: 'Good', authorId: `a${id}`, product: { id } })

/** Holds the backends' answers back, and lets them go a round at a time. */
class Rounds {
  held = []

  hold =
    (label, answer) =>
    async (...args) => {
      await new Promise((release) => this.held.push({ label, release }))
      return typeof answer === 'function' ? answer(...args) : answer
    }

  /** A call that is missing, one too many, or one that comes a round early makes a round differ. */
  async expectToBe(rounds) {
    for (const round of rounds) {
      await expect
        .poll(() => this.held.map(({ label }) => label).sort(), { interval: 20, timeout: 5000 })
        .toEqual(round)
      for (const { release } of this.held.splice(0)) release()
    }
  }
}

/** Each request to a subgraph is held, however many fields it has. */
function holdSubgraph(name, subgraph, rounds) {
  subgraph.answer = rounds.hold(name, async ({ body }) => {
    const reply = await createYoga({ schema: subgraph.schema, logging: false }).fetch('http://subgraph/graphql', {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body,
    })
    return reply.json()
  })
}

function startShopSubgraphs() {
  return startSubgraphs({
    reviews: federation2(
      `type Query { latest: [Review], count: Int }
      type Mutation { post: Review }
      type Product @key(fields: "id") { id: ID!, rating: Int, reviews: [Review] }
      type Review { text: String, authorId: ID, product: Product }`,
      {
        Query: { latest: () => ['7', '8'].map(review), count: () => 2 },
        Mutation: { post: () => review('9') },
        Product: { rating: () => 4, reviews: ({ id }) => [review(id)] },
      },
    ),
    shipping: federation2(
      `type Product @key(fields: "id") {
        id: ID!, days: Int, weight: Int @external, rating: Int @external
        postage: Int @requires(fields: "weight")
        insurance: Int @requires(fields: "rating")
      }`,
      { Product: { days: () => 3, postage: ({ weight }) => weight * 2, insurance: ({ rating }) => rating } },
    ),
  })
}

async function startShop() {
  const rounds = new Rounds()
  const answers = {
    top: ['1', '2'].map(product),
    fresh: ['3', '4'].map(product),
    featured: product('5'),
    restock: product('6'),
    products: rowsFor(product),
    users: rowsFor((id) => ({ id, name: id })),
    weights: rowsFor((id) => ({ id, weight: 5 })),
    taxes: rowsFor((id) => ({ id, tax: 5 })),
    currency: { code: 'EUR' },
    views: 10,
    likes: 3,
  }
  function answer(request) {
    const [, name] = request.path.split('/')
    return rounds.hold(`${request.method} /${name}`, answers[name])(request)
  }
  const stock = await startGrpcBackend(PROTO, {
    Get: rounds.hold('shop.Stock/Get', ({ ids }) => ({ items: ids.map((id) => ({ id, left: 1 })) })),
  })
  const { config, ...subgraphs } = await startShopSubgraphs()
  for (const [name, subgraph] of Object.entries(subgraphs)) holdSubgraph(name, subgraph, rounds)
  config.upstreams.stock = stock.upstream
  const resolvers = 'export default { Product: { label: ({ id }) => "No. " + id } }'
  return { rounds, ...(await gatewayFor(SCHEMA, { '*': answer }, { config, resolvers })) }
}

/** Runs the command in this process, which is quicker. */
async function explained(folder, operation) {
  writeFiles(folder, { 'operation.graphql': operation })
  const written = []
  const stdout = vi.spyOn(process.stdout, 'write').mockImplementation((text) => written.push(text))
  const stderr = vi.spyOn(process.stderr, 'write').mockReturnValue(true)
  try {
    await explain(join(folder, 'operation.graphql'), { config: join(folder, 'weft.yaml'), bff: 'app' })
  } finally {
    stdout.mockRestore()
    stderr.mockRestore()
  }
  return written.join('')
}

/** The calls of each printed round, as the backends label them. */
function roundsIn(output) {
  const rounds = output.split('\n\n').filter((paragraph) => /^Round \d+\n/.test(paragraph))
  return rounds.map((round) => round.trim().split('\n').slice(1).flatMap(callsIn).sort())
}

function callsIn(line) {
  const [upstream, what, times] = line.trim().split(/ {2,}/)
  const label = { api: what.replace(/\/\$.*/, ''), stock: what }[upstream] ?? upstream
  return Array(times === 'for each item' ? ITEMS : 1).fill(label)
}

describe('the gateway makes the calls that are printed, in their rounds', () => {
  test.each([
    ['roots, a batch and an rpc', '{ top { left seller { name } } featured { name } }'],
    ['two fields that share a batch', '{ top { seller { name } maker { name } } }'],
    ['one join under two calls', '{ top { seller { name } } fresh { seller { name } } }'],
    ['calls for each item and for each key', '{ top { views likes } featured { views } }'],
    ['a batch that sends more of its parent than the key', '{ top { tax } }'],
    ['equal reads under aliases', '{ a: top(first: 1, after: 2) { views } b: top(after: 2, first: 1) { n: views } }'],
    ['reads with other arguments', '{ a: top(first: 1) { id } b: top(first: 2) { id } }'],
    ['a read that no parent changes', '{ top { currency } fresh { currency } }'],
    ['a resolver in code', '{ top { label left } }'],
    ['a field that is left out', 'query($all: Boolean = false) { top { left views @include(if: $all) } }'],
    ['writes, each with its reads', 'mutation { a: restock { left currency } b: restock { left currency } }'],
    ['root fields of a subgraph', '{ count latest { text } top { id } }'],
    ['joins into two subgraphs', '{ top { left rating reviews { text } days } }'],
    ['a join into a subgraph under aliases', '{ a: top { rating } b: top { rating } c: top { reviews { text } } }'],
    ['joins out of a subgraph', '{ count latest { author { name } product { name left } } }'],
    ['fields that need only the key', '{ latest { product { id left views } } }'],
    ['a join that needs the row', '{ latest { product { seller { name } } } }'],
    ['into a subgraph and out again', '{ top { left reviews { author { name } } } }'],
    ['joins below an object that has its own', '{ latest { product { left days reviews { author { name } } } } }'],
    ['a join beside @requires', '{ top { insurance reviews { author { name } } } }'],
    ['from one subgraph to another', '{ latest { product { days name } } }'],
    ['@requires of a bound field', '{ top { postage } }'],
    ['@requires of a bound field, from a subgraph', '{ latest { product { postage } } }'],
    ["@requires of another subgraph's field", '{ top { insurance } }'],
    ['@requires beside a plain field', '{ top { insurance days } }'],
    ['writes to a subgraph', 'mutation { a: post { text } b: post { text } restock { rating } }'],
    ['stitched writes', 'mutation { a: post { product { name } } b: post { author { name } } }'],
  ])('%s', async (_, operation) => {
    const { folder, query, rounds } = await startShop()
    const printed = roundsIn(await explained(folder, operation))

    // The third run is compiled, where the operation can be.
    for (let run = 0; run < 3; run++) {
      const result = query(operation)
      await rounds.expectToBe(printed)
      expect(await result).toEqual({ data: expect.any(Object) })
      expect(rounds.held).toEqual([])
    }
  })
})

describe('the output', () => {
  test('sets apart calls for each item, resolvers in code, and what it assumes', async () => {
    const { folder } = await startShop()
    const operations = `
      query Top($all: Boolean!) { top { label views @include(if: $all) seller { name } maker { name } } }
      query Nothing { __typename }
      mutation Post { post { product { name } } }`

    expect(await explained(folder, operations)).toMatchInlineSnapshot(`
      "query Top: 3 calls in 2 rounds, 1 of them repeated for each item of a list

      Round 1
        api  GET /top                 once           top

      Round 2
        api  GET /views/\${parent.id}  for each item  top.views
        api  GET /users               batched        top.{seller, maker}

      Resolvers in code, whose own calls are not counted
        Product.label  for each item  top.label

      $all is taken as true.


      query Nothing: no calls


      mutation Post: 2 calls in 2 rounds

      Round 1
        reviews  mutation       once     post

      Round 2
        api      GET /products  batched  post.product

      This operation is stitched, not compiled. Stitching may group its calls to subgraphs differently.
      "
    `)
  })

  async function inTheShop(bff, file) {
    const args = ['explain', `${bff}/${file}.graphql`, '--bff', bff]
    const { stdout, ...rest } = await weft(args, { cwd: join(ROOT, 'examples/shop'), env: { SHOP_JWT_SECRET: SECRET } })
    expect(rest).toEqual({ code: 0, stderr: '' })
    return stdout
  }

  test("for the shop's web dashboard needs no backend", async () => {
    expect(await inTheShop('web', 'dashboard')).toMatchInlineSnapshot(`
      "query WebDashboard: 7 calls in 3 rounds

      Round 1
        users          GET /users/\${auth.sub}        once     me
        orders         GET /orders                   once     orders
        notifications  GET /notifications/unread     once     unreadCount
        notifications  GET /notifications            once     notifications

      Round 2
        catalog        GET /products                 batched  orders.items.product

      Round 3
        inventory      shop.Inventory/BatchGetStock  batched  orders.items.product.stock
        reviews        load Product by key           batched  orders.items.product.{rating, reviews}

      Resolvers in code, whose own calls are not counted
        Order.total  for each item  orders.total
      "
    `)
  })

  test("for the shop's subscription tells what each event costs", async () => {
    expect(await inTheShop('mobile', 'order-updates')).toMatchInlineSnapshot(`
      "subscription OrderUpdates: 4 calls in 3 rounds

      Round 1
        tracking   shop.Tracking/WatchOrders     once     order

      Round 2
        catalog    GET /products                 batched  order.items.product

      Round 3
        inventory  shop.Inventory/BatchGetStock  batched  order.items.product.stock
        reviews    load Product by key           batched  order.items.product.rating

      Round 1 opens the stream. Any later round runs again for each event.
      "
    `)
  })
})

describe('files', () => {
  const run = (files, args = ['screen.graphql', '--bff', 'app']) =>
    weft(['explain', ...args], {
      env: { API_KEY: 'a-key-that-is-secret' },
      cwd: writeProject({
        'weft.yaml': {
          upstreams: { api: { rest: 'http://127.0.0.1:1' } },
          schema: 'schema.graphql',
          bffs: { app: { profile: 'mobile', port: 0, operations: 'app/*.graphql' } },
        },
        'schema.graphql': 'type Query { motto: String @rest(upstream: "api", path: "/${env.API_KEY}/motto") }',
        'app/header.graphql': 'fragment Header on Query { motto }',
        ...files,
      }),
    })

  test("a file in UTF-16 uses the app's fragments, and a secret in a path is not shown", async () => {
    const { code, stdout } = await run({ 'screen.graphql': Buffer.from('\ufeff{\r\n...Header\r\n}', 'utf16le') })

    expect(code).toBe(0)
    expect(stdout).toMatch(/^query: 1 call in 1 round\n\nRound 1\n {2}api {2}GET \/.+\/motto {2}once {2}motto\n$/)
    expect(stdout).not.toContain('a-key')
  })

  test.each([
    ['is missing', undefined, /^screen.graphql.*(no such|not exist)/],
    ['is empty', '', /^screen.graphql.*no operation/],
    ['has only a fragment', 'fragment A on Query { motto }', /^screen.graphql.*no operation/],
    ['is cut short', '{ motto', /^screen.graphql:1:8: .*Expected Name/],
    ['has a slip', '{ moto }', /^screen.graphql:1:3: .*Did you mean "motto"/],
    ['spreads an unknown fragment', '{ ...Footer }', /^screen.graphql:1:6: Unknown fragment "Footer"/],
  ])('a file that %s is refused', async (_, text, problem) => {
    const files = text === undefined ? {} : { 'screen.graphql': text }

    expect(await run(files)).toEqual({ code: 1, stdout: '', stderr: expect.stringMatching(problem) })
  })

  test('a BFF must be named, and must exist', async () => {
    const files = { 'screen.graphql': '{ motto }' }

    expect(await run(files, ['screen.graphql'])).toMatchObject({ code: 2, stderr: expect.stringContaining('--bff') })
    expect(await run(files, ['screen.graphql', '--bff', 'ap'])).toMatchObject({
      stdout: '',
      stderr: expect.stringMatching(/unknown BFF "ap".*"app"/),
    })
  })
})
