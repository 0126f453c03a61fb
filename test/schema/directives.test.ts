import { describe, expect, test } from 'vitest'
import { hang, reply } from '../support/backend.ts'
import { clientOf, codesOf, gatewayFor } from '../support/gateway.ts'

describe('@wire and @from', () => {
  const schema = `
    enum Op { EQUAL, NOT_EQUAL @wire(name: "not equal"), NONE @wire(name: 0) }
    input Rule @wire(case: SNAKE) { firstName: String @wire(name: "first-name"), imageURLPath: String, op: Op = NOT_EQUAL, anyOf: [Rule!] }
    type Saved @wire(case: SNAKE) { createdAt: String, ops: [Op], city: String @from(path: "$.address.city"), tags: [String] @from(path: "$.tags[*].name") }
    type Mutation { save(rule: Rule): Saved @rest(upstream: "api", method: POST, path: "/\${args.rule.firstName}", body: "\${args.rule}") }`

  test("the upstream's spellings are used in both directions", async () => {
    const saved = {
      created_at: 'now',
      ops: ['not equal', 0, 'EQUAL'],
      address: { city: 'Oslo' },
      tags: [{ name: 'a' }],
    }
    const { queryBothWays, requests } = await gatewayFor(schema, { '/x': saved })

    const rule = { firstName: 'x', anyOf: [{ imageURLPath: 'p', op: 'NONE' }] }
    expect(
      (await queryBothWays('mutation($rule: Rule) { save(rule: $rule) { createdAt ops city tags } }', { rule })).data
        .save,
    ).toEqual({
      createdAt: 'now',
      ops: ['NOT_EQUAL', 'NONE', 'EQUAL'],
      city: 'Oslo',
      tags: ['a'],
    })
    expect(JSON.parse(requests[2].body)).toEqual({
      'first-name': 'x',
      op: 'not equal',
      any_of: [{ image_url_path: 'p', op: 0 }],
    })
  })

  test('a value that does not fit its type is an error that does not quote it', async () => {
    const { queryBothWays, logs } = await gatewayFor(schema, {
      '/x': { created_at: { password: 'hunter2' }, ops: ['new'] },
    })

    const result = await queryBothWays('mutation { save(rule: { firstName: "x" }) { createdAt } }')
    expect(codesOf(result)).toEqual(['save.createdAt UPSTREAM_BAD_RESPONSE'])
    expect(JSON.stringify([result, logs])).not.toContain('hunter2')
    await queryBothWays('mutation { save(rule: { firstName: "x" }) { ops } }')
    expect(logs.at(-2)).toMatchObject({ path: ['save', 'ops', 0], cause: 'Enum "Op" cannot represent value: "new"' })
  })
})

describe('members of unions and interfaces', () => {
  const types = `type Card implements Means { id: ID, last4: String! } type Bank implements Means { id: ID, iban: String!, bic: String }
    type Query { all: [Means] @rest(upstream: "api", path: "/") }`
  const membersOf = async (directive, rows) => {
    const { queryBothWays } = await gatewayFor(`interface Means ${directive} { id: ID } ${types}`, { '/': rows })
    return (await queryBothWays('{ all { __typename } }')).data.all.map((row) => row?.__typename)
  }

  test('@discriminator picks by its mapping, or by the name of the type', async () => {
    const directive =
      '@discriminator(field: "kind", mapping: [{ name: "credit-card", value: "Card" }, { name: 2, value: "Bank" }])'

    expect(
      await membersOf(
        directive,
        ['credit-card', 2, 'Bank', 'constructor'].map((kind) => ({ kind })),
      ),
    ).toEqual(['Card', 'Bank', 'Bank', undefined])
  })

  test('without it, __typename picks, or else the one member whose required fields fit', async () => {
    const rows = [
      { __typename: 'Bank', last4: '1' },
      { last4: '1' },
      { iban: 'x' },
      { id: 1 },
      { last4: '1', iban: 'x' },
    ]

    expect(await membersOf('', rows)).toEqual(['Bank', 'Card', 'Bank', undefined, undefined])
  })

  test("a binding on an interface's field serves every member", async () => {
    const { query, calls } = await gatewayFor(
      `interface Owned { owner: JSON @rest(upstream: "api", path: "/users/\${parent.by}") }
      type Car implements Owned { owner: JSON }
      type Query { car: Car @rest(upstream: "api", path: "/car") }`,
      { '/car': { by: 7 }, '/users/7': 'seven' },
    )

    expect(await query('{ car { owner } }')).toEqual({ data: { car: { owner: 'seven' } } })
    expect(calls).toEqual(['GET /car', 'GET /users/7'])
  })
})

describe('@fallback', () => {
  const schema = `
    enum Level { LOW @wire(name: "l") }
    type Stock { shownAs: String @from(path: "$.label.text"), level: Level, depot: String @rest(upstream: "api", path: "/depots/\${parent.d}") }
    type Query {
      stock: Stock! @rest(upstream: "api", path: "/") @fallback(value: { shownAs: "unknown", level: LOW, depot: "none" })
      count: Int @rest(upstream: "api", path: "/") @fallback(value: null)
    }`
  const OPERATION = '{ mine: stock { shownAs level depot } }'

  test.each([
    ['a 500', reply(500)],
    ['a 429', reply(429)],
    ['a 408', reply(408)],
    ['a timeout', hang],
    ['an HTML page', reply(200, '<p>', { 'content-type': 'text/html' })],
  ])('serves its value after %s, and says so', async (_name, answer) => {
    const { queryBothWays } = await gatewayFor(schema, { '/': answer }, { upstream: { timeout: '150ms' } })

    expect(await queryBothWays(OPERATION)).toEqual({
      data: { mine: { shownAs: 'unknown', level: 'LOW', depot: 'none' } },
      extensions: { degraded: [{ path: ['mine'], served: 'fallback' }] },
    })
  })

  test.each([400, 401, 403, 404, 405, 409])('never papers over a %i', async (status) => {
    const { query } = await gatewayFor(schema, { '/': reply(status) })

    expect(await query(OPERATION)).toEqual({ data: null, errors: [expect.objectContaining({ path: ['mine'] })] })
  })

  test('null as its value silences the error', async () => {
    const { query } = await gatewayFor(schema, { '/': reply(500) })

    expect(await query('{ count }')).toEqual({
      data: { count: null },
      extensions: { degraded: [{ path: ['count'], served: 'fallback' }] },
    })
  })
})

describe('@constraint and the scalars', () => {
  const gatewayTaking = (argument) =>
    gatewayFor(
      `input Line { count: Int @constraint(min: 1) }
      type Query { a(v: ${argument}): Int @rest(upstream: "api", method: POST, path: "/", body: "\${args}") }`,
      { '/': 1 },
    )

  test.each([
    ['Int @constraint(min: 0, max: 5)', '0', '-1', '"v" must be at least 0.'],
    ['Float @constraint(max: 0.5)', '0.5', '0.51', '"v" must be at most 0.5.'],
    [
      'BigInt @constraint(max: 9007199254740992)',
      '9007199254740992',
      '9007199254740993',
      '"v" must be at most 9007199254740992.',
    ],
    ['String @constraint(maxLength: 2)', '"🧵🧵"', '"abc"', '"v" must have at most 2 characters.'],
    ['String @constraint(minLength: 1)', 'null', '""', '"v" must have at least 1 characters.'],
    ['ID @constraint(pattern: "^[a-z]\\\\-\\\\d+$")', '"a-1"', '"a-1\\n"', '"v" must match ^[a-z]\\-\\d+$.'],
    [
      '[String] @constraint(format: "email")',
      '["a@shop.example"]',
      '["a@shop.example", "b"]',
      '"v" must be a valid email.',
    ],
    ['String @constraint(format: "date")', '"2028-02-29"', '"2029-02-29"', '"v" must be a valid date.'],
    ['[Int] @constraint(maxLength: 1)', '[7]', '[1, 2]', '"v" must have at most 1 items.'],
    ['[Line]', '[{ count: 1 }]', '[{ count: 1 }, { count: 0 }]', '"v[1].count" must be at least 1.'],
    ['DateTime', '"2030-01-31T12:00:00+02:00"', '"2030-02-31T12:00:00Z"', expect.stringContaining('ISO 8601')],
    ['BigInt', '"-12"', '1.5', expect.stringContaining('whole number')],
  ])('%s takes %s and refuses %s', async (argument, good, bad, message) => {
    const { queryBothWays, calls } = await gatewayTaking(argument)

    expect((await queryBothWays(`{ a(v: ${bad}) }`)).errors).toMatchObject([{ message }])
    expect(calls).toEqual([])
    expect(await queryBothWays(`{ a(v: ${good}) }`)).toEqual({ data: { a: 1 } })
  })

  test('a DateTime goes out as the upstream wrote it', async () => {
    const times = ['2030-01-31T12:00:00.123456+01:00', '2030-01-31T12:00:00', 1_900_000_000]
    const { query } = await gatewayFor('type Query { at: [DateTime] @rest(upstream: "api", path: "/") }', {
      '/': times,
    })

    const result = await query('{ at }')
    expect([result.data.at, codesOf(result)]).toEqual([[times[0], times[1], null], ['at.2 UPSTREAM_BAD_RESPONSE']])
  })
})

describe('@only', () => {
  const schema = `
    type Query {
      product(size: Int = 5 @only(bffs: ["web"])): Product @rest(upstream: "api", path: "/", query: { size: "\${args.size}" })
      hits: [Hit] @rest(upstream: "api", path: "/hits")
    }
    type Mutation @only(bffs: ["web"]) { reprice(to: Price): Boolean @rest(upstream: "api", method: POST, path: "/", body: "\${args.to}") }
    input Price { cents: Int }
    type Product { id: ID, supplier: Supplier @only(bffs: ["web"]), audit: Audit, notes: Notes }
    type Supplier { name: String }
    type Audit @only(bffs: ["web"]) { by: String }
    type Notes { internal: String @only(bffs: ["web"]) }
    union Hit = Product | Audit
    type Unused { a: Int }`

  async function twoBffs() {
    const routes = { '/': { id: 1 }, '/hits': [{ __typename: 'Audit', by: 'secret' }] }
    const app = await gatewayFor(schema, routes, { config: { bffs: { web: { port: 0 } } } })
    return { app, web: clientOf(app.urls.web) }
  }

  async function shapeOf({ query }) {
    const { data } = await query(
      '{ __schema { types { name kind fields { name args { name } } } directives { name } } }',
    )
    const own = data.__schema.types.filter(({ name, kind }) => !name.startsWith('__') && kind !== 'SCALAR')
    expect(data.__schema.directives.map(({ name }) => name)).not.toContain('rest')
    return Object.fromEntries(
      own.map(({ name, fields }) => [
        name,
        fields?.map(({ name, args }) => name + args.map((arg) => `(${arg.name})`)).join(' '),
      ]),
    )
  }

  test('each BFF sees its own part, without the types that nothing reaches', async () => {
    const { app, web } = await twoBffs()

    expect(await shapeOf(app)).toEqual({ Query: 'product hits', Product: 'id', Hit: undefined })
    expect(await shapeOf(web)).toEqual({
      Query: 'product(size) hits',
      Mutation: 'reprice(to)',
      Price: undefined,
      Product: 'id supplier audit notes',
      Supplier: 'name',
      Audit: 'by',
      Notes: 'internal',
      Hit: undefined,
    })
  })

  test('a hidden argument keeps its default, and a hidden member never shows', async () => {
    const { app } = await twoBffs()

    expect(codesOf(await app.query('{ product(size: 9) { id } }'))).toEqual(['GRAPHQL_VALIDATION_FAILED'])
    await app.query('{ product { id } }')
    expect(app.calls).toEqual(['GET /?size=5'])
    const result = await app.queryBothWays('{ hits { __typename } }')
    expect(result.data).toEqual({ hits: [null] })
    expect(JSON.stringify(result)).not.toMatch(/Audit|secret/)
  })

  test('a graph with no query gets Query._empty', async () => {
    const { query } = await gatewayFor('type Query { a: Int @rest(upstream: "api", path: "/") @only(bffs: []) }')

    expect(await query('{ _empty }')).toEqual({ data: { _empty: null } })
  })
})
