import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { reply } from '../support/backend.ts'
import { codesOf, gatewayFor } from '../support/gateway.ts'
import { seeded } from '../support/seeded.ts'

describe('URLs', () => {
  const schema = `type Query {
    item(id: ID!): JSON @rest(upstream: "api", path: "/items/\${args.id}/detail", query: { also: "\${args.id}" })
  }`
  const ITEM = 'query($id: ID!) { item(id: $id) }'

  test.each([
    ['a/b', 'a%2Fb'],
    ['50%', '50%25'],
    ['a b', 'a%20b'],
    ['a?b#c', 'a%3Fb%23c'],
    ['é', '%C3%A9'],
    ['%2e%2e', '%252e%252e'],
    ['../admin', '..%2Fadmin'],
  ])('the id %s is encoded once', async (id, encoded) => {
    const { query, calls } = await gatewayFor(schema, { '*': 1 })

    expect(await query(ITEM, { id })).toEqual({ data: { item: 1 } })
    expect(calls).toEqual([`GET /items/${encoded}/detail?also=${encoded}`])
  })

  test.each(['..', '.', ''])('the id "%s" makes no call', async (id) => {
    const { query, calls } = await gatewayFor(schema, { '*': 1 })

    expect(codesOf(await query(ITEM, { id }))).toEqual(['item BAD_USER_INPUT'])
    expect(calls).toEqual([])
  })

  test('any id arrives as itself, in its own segment', async () => {
    const { query } = await gatewayFor(schema, {
      '*': ({ path, query }) => [...path.split('/').map(decodeURIComponent), query.get('also')],
    })
    const ids = fc.oneof(fc.string({ unit: 'binary' }), fc.string({ unit: fc.constantFrom(...'./\\%?#&=+ 2e;') }))
    await fc.assert(
      fc.asyncProperty(ids, async (id) => {
        fc.pre(!/^\.{0,2}$/.test(id))
        expect((await query(ITEM, { id })).data.item).toEqual(['', 'items', id, 'detail', id])
      }),
      seeded(150),
    )
  })

  test.each([
    ['repeat', ['a,b', 'c'], 'v=a%2Cb&v=c'],
    ['comma', ['a,b', 'c'], 'v=a%2Cb,c'],
    ['space', [1, 2], 'v=1%202'],
    ['pipe', [1, 2], 'v=1%7C2'],
    ['brackets', [1, 2], 'v%5B%5D=1&v%5B%5D=2'],
    ['deep', { a: 1, b: { c: [2] } }, 'v%5Ba%5D=1&v%5Bb%5D%5Bc%5D%5B0%5D=2'],
    ['repeat', { a: 1, b: 2 }, 'a=1&b=2'],
    ['comma', { a: 1, b: 2 }, 'v=a,1,b,2'],
    ['comma', [], ''],
  ])('the style %s writes %j as %s', async (style, v, written) => {
    const styled = `type Query {
      a(v: JSON): Int @rest(upstream: "api", path: "/", query: { v: "\${args.v}" }, style: { v: "${style}" })
    }`
    const { query, calls } = await gatewayFor(styled, { '/': 1 })

    await query('query($v: JSON) { a(v: $v) }', { v })
    expect(calls).toEqual([written ? `GET /?${written}` : 'GET /'])
  })

  test('a query can be named pairs, one object, or part of the path', async () => {
    const { query, calls } = await gatewayFor(
      `input Filter { minPrice: Int @wire(name: "min-price"), tag: String }
      type Query {
        a(size: Int): Int @rest(upstream: "api", path: "/a", query: [{ name: "page-size", value: "\${args.size}" }])
        b(filter: Filter): Int @rest(upstream: "api", path: "/b", query: "\${args.filter}")
        c(q: String, p: Int): Int @rest(upstream: "api", path: "c d?fixed=a%20b&q=\${args.q}&p=\${args.p}")
      }`,
      { '*': 1 },
    )

    await query('{ a(size: 5) b(filter: { minPrice: 2 }) c(q: "x&y") }')
    expect(calls.sort()).toEqual(['GET /a?page-size=5', 'GET /b?min-price=2', 'GET /c%20d?fixed=a%20b&q=x%26y'])
  })

  test('a missing argument in a path is an error, and a missing parent key is null, both without a call', async () => {
    const { query, calls } = await gatewayFor(
      `type Query {
        a(id: ID): Int @rest(upstream: "api", path: "/a/\${args.id}")
        post: Post @rest(upstream: "api", path: "/post")
      }
      type Post { author: JSON @rest(upstream: "api", path: "/users/\${parent.authorId}") }`,
      { '/post': { authorId: null } },
    )

    const result = await query('{ a post { author } }')
    expect(result.data).toEqual({ a: null, post: { author: null } })
    expect(codesOf(result)).toEqual(['a BAD_USER_INPUT'])
    expect(calls).toEqual(['GET /post'])
  })
})

describe('values', () => {
  test('false, 0 and "" are sent in a query, and a left-out argument is not', async () => {
    const { queryBothWays, calls } = await gatewayFor(
      `type Query { a(flag: Boolean, n: Int, s: String, gone: Int): Int
        @rest(upstream: "api", path: "/a", query: { flag: "\${args.flag}", n: "\${args.n}", s: "\${args.s}", gone: "\${args.gone}" }) }`,
      { '/a': 1 },
    )

    await queryBothWays('{ a(flag: false, n: 0, s: "") }')
    expect(calls).toEqual(Array(3).fill('GET /a?flag=false&n=0&s='))
  })

  test('null is sent in a body, and a left-out field is not', async () => {
    const { queryBothWays, requests } = await gatewayFor(
      `input Patch { price: Int, name: String }
      type Mutation { edit(patch: Patch, note: String): Boolean
        @rest(upstream: "api", method: patch, path: "/p", body: { patch: "\${args.patch}", note: "\${args.note}" }) }`,
      { 'PATCH /p': reply(204) },
    )

    const mutation = 'mutation($price: Int, $name: String) { edit(patch: { price: $price, name: $name }) }'
    expect(await queryBothWays(mutation, { price: null })).toEqual({ data: { edit: true } })
    expect(requests.map(({ body }) => body)).toEqual(Array(3).fill('{"patch":{"price":null}}'))
    expect(requests[0].headers['content-type']).toBe('application/json')
  })

  const echo = `type Query { a(v: String): Int
    @rest(upstream: "api", method: POST, path: "/a", headers: { x: "\${args.v}" }, cookies: { c: "\${args.v}" }, body: "<\${args.v}>") }`

  test('an argument that looks like a template stays text', async () => {
    const { query, requests } = await gatewayFor(echo, { '/a': 1 })

    await query('{ a(v: "${env.HOME}; b=1") }')
    expect(requests[0].body).toBe('"<${env.HOME}; b=1>"')
    expect(requests[0].headers).toMatchObject({ x: '${env.HOME}; b=1', cookie: 'c=%24%7Benv.HOME%7D%3B%20b%3D1' })
  })

  test('a line break cannot get into a header', async () => {
    const { query, calls } = await gatewayFor(echo, { '/a': 1 })

    expect(codesOf(await query('{ a(v: "x\\r\\nx-admin: 1") }'))).toEqual(['a BAD_USER_INPUT'])
    expect(calls).toEqual([])
  })

  test('a body can be a form or multipart', async () => {
    const field = (encoding) =>
      `${encoding}(v: JSON): Boolean @rest(upstream: "api", method: POST, path: "/", body: "\${args.v}", encoding: ${encoding})`
    const { query, requests } = await gatewayFor(`type Mutation { ${field('FORM')} ${field('MULTIPART')} }`, {
      '/': {},
    })

    await query('mutation($v: JSON) { FORM(v: $v) MULTIPART(v: $v) }', { v: { a: 'x y&z', b: [1, 2], c: { d: true } } })
    const [form, multipart] = await Promise.all(
      requests.map(async ({ body, headers }) =>
        [...(await new Response(body, { headers }).formData())].map((pair) => pair.join('=')),
      ),
    )
    expect(form).toEqual(['a=x y&z', 'b=1', 'b=2', 'c[d]=true'])
    expect(multipart).toEqual(['a=x y&z', 'b=1', 'b=2', 'c={"d":true}'])
  })
})

describe('numbers', () => {
  const BIG = '9007199254740993'
  const schema = `type Row { id: ID, text: String, big: BigInt, any: JSON, child: JSON @rest(upstream: "api", path: "/child/\${parent.id}") }
    type Query { row: Row @rest(upstream: "api", path: "/row") }
    type Mutation { save(big: BigInt, id: ID, any: JSON): Boolean @rest(upstream: "api", method: POST, path: "/save", body: "\${args}") }`

  test('no digit changes on the way in', async () => {
    const row = `{"id":${BIG},"text":${BIG},"big":-${BIG},"any":[${BIG}]}`
    const { post, calls } = await gatewayFor(schema, { '/row': reply(200, row), '*': 1 })

    for (let run = 0; run < 3; run++) {
      const response = await post('/graphql', { query: '{ row { id text big any child } }' })
      expect(await response.text()).toBe(
        `{"data":{"row":{"id":"${BIG}","text":"${BIG}","big":"-${BIG}","any":[${BIG}],"child":1}}}`,
      )
    }
    expect(calls[1]).toBe(`GET /child/${BIG}`)
  })

  test.each([
    ['literals', `{"query":"mutation { save(big: ${BIG}, id: ${BIG}, any: { n: ${BIG} }) }"}`],
    [
      'numbers',
      `{"query":"mutation($b: BigInt, $i: ID, $a: JSON) { save(big: $b, id: $i, any: $a) }","variables":{"b":${BIG},"i":${BIG},"a":{"n":${BIG}}}}`,
    ],
    [
      'strings',
      `{"query":"mutation($b: BigInt, $i: ID, $a: JSON) { save(big: $b, id: $i, any: $a) }","variables":{"b":"${BIG}","i":"${BIG}","a":{"n":${BIG}}}}`,
    ],
  ])('no digit changes on the way out, given as %s', async (_how, body) => {
    const { post, requests } = await gatewayFor(schema, { '/save': reply(204) })

    for (let run = 0; run < 3; run++) await post('/graphql', body)
    expect(requests.map(({ body }) => body)).toEqual(Array(3).fill(`{"big":${BIG},"id":"${BIG}","any":{"n":${BIG}}}`))
  })
})
