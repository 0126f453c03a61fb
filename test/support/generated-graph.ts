import fc from 'fast-check'
import { after, hang, reply } from './backend.ts'
import { queriesOn } from './generated-operations.ts'

// A graph with a little of everything, its backend, and a generator of valid operations on it.

const byKeys = (path, key, match = 'id', more = '') =>
  `@rest(upstream: "api", path: "${path}", query: { id: "\${keys}" ${more} }, batch: { key: "\${parent.${key}}", match: "${match}" })`

export const SCHEMA = `
  type Query {
    user(id: Int = 1): User @rest(upstream: "api", path: "/users/\${args.id}")
    users: [User!] @rest(upstream: "api", path: "/users", query: { id: [1, 2, 3, 4] })
    feed: [Entry] @rest(upstream: "api", path: "/feed")
    echo(input: Input, any: JSON, text: String): JSON @rest(upstream: "api", method: POST, path: "/echo", body: "\${args}")
    broken: User @rest(upstream: "api", path: "/broken")
  }
  interface Named { name: String }
  type User implements Named @wire(case: SNAKE) {
    id: ID!
    name: String
    role: Role
    luckyNumber: Int
    friend: User ${byKeys('/users', 'friend_id')}
    friends: [User!] ${byKeys('/users', 'friend_ids')}
    posts(limit: Int @constraint(max: 5)): [Post!] ${byKeys('/posts', 'id', 'authorId', 'limit: "${args.limit}"')}
    favourite: Entry @rest(upstream: "api", path: "/entries/\${parent.id}")
    score: Int @rest(upstream: "api", path: "/broken") @fallback(value: 7)
    salary: User ${byKeys('/users', 'id', 'id', 'secret: true')} @authenticated
    coded: User
    late: User @rest(upstream: "api", path: "/late/\${parent.id}")
    lost: User ${byKeys('/broken', 'id')} @fallback(value: { id: 5, friend: { id: 1 } })
    stuck: User @rest(upstream: "api", path: "/stuck", timeout: "25ms")
  }
  type Post implements Named {
    id: ID!
    name: String @from(path: "$.meta.title")
    author: User ${byKeys('/users', 'authorId')}
    strict: Strict
    rank: Int!
  }
  type Strict { must: Int! }
  type Tag { label: String!, owner: Named @rest(upstream: "api", path: "/entries/2") }
  union Entry = User | Post | Tag
  enum Role { ADMIN @wire(name: "admin") GUEST @wire(name: 0) }
  input Input { role: Role = GUEST, minSize: Int @wire(name: "min-size") @constraint(max: 5), list: [Int], nested: Input }`

export const RESOLVERS = `export default { User: { coded: async (user, _, { rest }) => rest('api', { path: '/users/' + (user.id + 1) }) } }`

const user = (id) => ({
  __typename: 'User',
  id,
  name: id === 2 ? null : `user ${id}`,
  role: ['admin', 0, 'unheard of'][id % 3],
  lucky_number: id === 3 ? 'many' : id,
  friend_id: id === 4 ? null : id + 1,
  friend_ids: [id + 2, 9, 1],
})
const post = (id, authorId) => ({
  __typename: 'Post',
  id,
  authorId,
  rank: id === 5 || id === 6 ? null : id,
  meta: { title: `post ${id}` },
  strict: { must: id % 2 ? id : null },
})
const ENTRIES = [user(1), post(1, 2), user(2), { __typename: 'Tag', label: 'tag' }, null, { __typename: 'Unheard' }]

export const ROUTES = {
  '/users': ({ query }) =>
    query
      .getAll('id')
      .map(Number)
      .filter((id) => id < 6)
      .map(user),
  '/posts': ({ query }) =>
    query
      .getAll('id')
      .map(Number)
      .flatMap((id) => [post(id * 2, id), post(id * 2 + 1, id)].slice(0, query.get('limit') ?? 2)),
  '/feed': ENTRIES,
  '/echo': ({ body }) => reply(200, body),
  '/broken': reply(500),
  '/stuck': hang,
  '*': ({ path }) => {
    const [, kind, id] = path.split('/')
    if (kind === 'late') return after(5 * (id % 3), user(Number(id) + 1))()
    return (kind === 'users' ? Number(id) < 6 && user(Number(id)) : ENTRIES[id]) || reply(404)
  },
}

const VARIABLES = { a: 'Boolean!', b: 'Boolean = true', n: 'Int', role: 'Role', input: 'Input', text: 'String' }
const ODD_TEXT = [
  'plain',
  '"; process.exit() //',
  '`${1}`',
  '\\',
  '\u2028\n',
  '%s %d',
  "$& $' $1",
  '__MAGIC_NaN__',
  '</script>',
]

const ECHOES = [
  ...ODD_TEXT.map((text) => `(text: ${JSON.stringify(text)})`),
  '(text: $text)',
  '(input: $input)',
  '(input: { minSize: $n, role: $role })',
  '(input: { nested: { list: [1, $n], nested: $input } })',
  '(input: { minSize: 9 })',
  '(any: { n: $n, deep: [$text] })',
  '(any: [1.5, null, { __proto__: 1, constructor: "x" }])',
]

const FIELDS = {
  Query: [
    ['user', ['', '(id: 3)', '(id: $n)'], 'User'],
    ['users', [''], 'User'],
    ['feed', [''], 'Entry'],
    ['echo', ECHOES],
    ['broken', [''], 'User'],
  ],
  User: [
    ...['id', 'name', 'role', 'luckyNumber', 'score'].map((name) => [name, ['']]),
    ...['friend', 'friends', 'salary', 'coded', 'late', 'lost', 'stuck'].map((name) => [name, [''], 'User']),
    ['posts', ['', '(limit: 1)', '(limit: $n)'], 'Post'],
    ['favourite', [''], 'Entry'],
  ],
  Post: [
    ['id', ['']],
    ['name', ['']],
    ['rank', ['']],
    ['author', [''], 'User'],
    ['strict', [''], 'Strict'],
  ],
  Strict: [['must', ['']]],
  Tag: [
    ['label', ['']],
    ['owner', [''], 'Named'],
  ],
  Named: [['name', ['']]],
  Entry: [],
}
const NARROWER = { Entry: ['User', 'Post', 'Tag', 'Named'], Named: ['User', 'Post'], User: ['Named'], Post: ['Named'] }

const input = fc.constantFrom(null, {}, { minSize: 1, list: 3 }, { nested: { role: 'ADMIN', minSize: null } })

export const operations = fc.record({
  query: queriesOn({ fields: FIELDS, narrower: NARROWER, variables: VARIABLES }),
  variables: fc.record(
    {
      a: fc.boolean(),
      b: fc.boolean(),
      n: fc.constantFrom(null, 0, 2, 6),
      role: fc.constantFrom(null, 'ADMIN'),
      input,
      text: fc.constantFrom(...ODD_TEXT),
    },
    { requiredKeys: ['a'] },
  ),
})
