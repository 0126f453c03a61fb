import { once } from 'node:events'
import jsonServer from 'json-server'
import { expect, onTestFinished, test } from 'vitest'
import { startWeft, urlOf } from '../support/command.ts'
import { clientOf } from '../support/gateway.ts'
import { writeProject } from '../support/project.ts'

const CONFIG = `upstreams:
  blog:
    rest: \${env.BLOG_URL}
schema: ./blog.graphql
bffs:
  web:
    port: 0
`

const SCHEMA = `
type Query {
  posts(limit: Int): [Post!] @rest(upstream: "blog", path: "/posts", query: { _limit: "\${args.limit}" })
}
type Mutation {
  addPost(title: String!, userId: Int!): Post @rest(upstream: "blog", method: POST, path: "/posts", body: "\${args}")
  removePost(id: ID!): Boolean @rest(upstream: "blog", method: DELETE, path: "/posts/\${args.id}")
}
type Post {
  id: ID!
  title: String!
  author: User @rest(upstream: "blog", path: "/users", query: { id: "\${keys}" }, batch: { key: "\${parent.userId}" })
  comments: [Comment!]!
    @rest(upstream: "blog", path: "/comments", query: { postId: "\${keys}" }, batch: { key: "\${parent.id}", match: "postId" })
}
type User { name: String! }
type Comment { text: String! }`

const rows = (count, make) => Array.from({ length: count }, (_, index) => ({ id: index + 1, ...make(index + 1) }))

test('in front of json-server, 50 posts with authors and comments cost 3 calls, and a mutation writes through', async () => {
  const db = {
    users: rows(7, (id) => ({ name: `user ${id}` })),
    posts: rows(60, (id) => ({ title: `post ${id}`, userId: (id % 7) + 1 })),
    comments: rows(90, (id) => ({ text: `comment ${id}`, postId: (id % 40) + 1 })),
  }
  const calls = []
  const router = jsonServer.router(structuredClone(db))
  const blog = jsonServer.create().use(router).listen(0, '127.0.0.1')
  blog.prependListener('request', ({ method, url }) => calls.push(`${method} ${url.split('?')[0]}`))
  await once(blog, 'listening')
  onTestFinished(() => void blog.close())
  const cwd = writeProject({ 'weft.yaml': CONFIG, 'blog.graphql': SCHEMA })
  const { query } = clientOf(
    await urlOf(startWeft(['serve'], { cwd, env: { BLOG_URL: `http://127.0.0.1:${blog.address().port}` } }), 'web'),
  )

  const { data } = await query('{ posts(limit: 50) { title author { name } comments { text } } }')
  expect(data.posts).toEqual(
    db.posts.slice(0, 50).map(({ id, title, userId }) => ({
      title,
      author: { name: `user ${userId}` },
      comments: db.comments.filter(({ postId }) => postId === id).map(({ text }) => ({ text })),
    })),
  )
  expect(calls.sort()).toEqual(['GET /comments', 'GET /posts', 'GET /users'])

  expect(await query('mutation { addPost(title: "new", userId: 2) { id author { name } } removePost(id: 1) }')).toEqual(
    {
      data: { addPost: { id: '61', author: { name: 'user 2' } }, removePost: true },
    },
  )
  const { posts } = router.db.getState()
  expect([posts[0].id, posts.at(-1)]).toEqual([2, { id: 61, title: 'new', userId: 2 }])
})
