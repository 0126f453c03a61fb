import { describe, expect, test, vi } from 'vitest'
import { from, openShop, SHOP_SDL, shopProject, startShop } from '../admin/support.ts'
import { hang, reply, startBackend } from '../support/backend.ts'
import { problemsOfSchema } from '../support/project.ts'
import { federation1, federation2, startSubgraph } from '../support/subgraph.ts'

const REVIEWS = 'type Query { review: Review } type Review @key(fields: "id") { id: ID!, stars: Int }'
const reviewsWith = (sdl = REVIEWS) => federation2(sdl, { Query: { review: () => ({ id: '1', stars: 5, words: 9 }) } })
const SOON = { timeout: 5000 }
const refusalsIn = (logs) => logs.filter(({ msg }) => msg === "an upstream's new description was refused")

/** Waits until a subgraph has been asked again, and has been asked once more after that. */
async function askedAgain({ requests }) {
  const { length } = requests
  await vi.waitUntil(() => requests.length > length + 1, SOON)
}

describe('a subgraph that is away at the start', () => {
  test('holds back only what depends on it, and all of that joins with it', async () => {
    const reviews = await startSubgraph(reviewsWith())
    const votes = await startSubgraph(
      federation1('type Query { v: Int } extend type Review @key(fields: "id") { id: ID! @external, votes: Int }', {
        Review: { votes: () => 3 },
      }),
    )
    const ads = await startSubgraph(federation2('type Query { ad: Int }', { Query: { ad: () => 1 } }))
    await reviews.stop()
    const { query, get, admin } = await startShop({
      config: {
        upstreams: { reviews: reviews.upstream, votes: votes.upstream, ads: ads.upstream },
        resolvers: 'code.ts',
      },
      bff: { routes: [{ path: '/review', operation: 'review.graphql' }] },
      files: {
        'schema.graphql': `${SHOP_SDL}
          extend type Product { best: Review }
          extend type Review { path: String ${from('api', '/${parent.id}')}, word: String }`,
        'code.ts': 'export default { Review: { word: () => "fine" }, Product: { best: () => ({ id: "1" }) } }',
        'review.graphql': '{ review { stars votes path word } }',
      },
    })
    expect(await query('{ ad product { name } }')).toEqual({ data: { ad: 1, product: { name: 'Lamp' } } })
    expect((await get('/review')).status).toBe(503)

    await reviews.restart()

    await expect
      .poll(async () => (await get('/review')).json(), SOON)
      .toEqual({
        review: { stars: 5, votes: 3, path: '/1', word: 'fine' },
      })
    expect((await admin.call('GET', '/status')).body.warnings).toEqual([])
  })

  test('is not waited for when it hangs', async () => {
    const reviews = await startBackend({ '*': hang })
    const { query, warnings } = await startShop({
      config: { upstreams: { reviews: { graphql: reviews.url, timeout: '1h' } } },
    })
    expect(warnings).toEqual([expect.stringContaining('left out until it answers')])

    reviews.routes['*'] = { data: { _service: { sdl: 'type Query { stars: Int }' }, stars: 5 } }

    await expect.poll(() => query('{ stars }'), SOON).toEqual({ data: { stars: 5 } })
  })

  test('joins while another stays away, even where the local SDL links the two', async () => {
    const users = await startBackend({ '*': reply(503) })
    const reviews = await startSubgraph(reviewsWith())
    await reviews.stop()
    const { query } = await startShop({
      config: { upstreams: { reviews: reviews.upstream, users: { graphql: users.url } } },
      files: { 'schema.graphql': `${SHOP_SDL} extend type Review { author: User ${from('api')} }` },
    })

    await reviews.restart()

    await expect.poll(() => query('{ review { stars } }'), SOON).toEqual({ data: { review: { stars: 5 } } })
  })

  test('joins as soon as it is mended, when it has come back with an SDL that does not fit', async () => {
    const reviews = await startSubgraph(federation2('type Query { product: Int }'))
    await reviews.stop()
    const { query, logs } = await startShop({ config: { upstreams: { reviews: reviews.upstream } } })
    await reviews.restart()
    await expect.poll(() => refusalsIn(logs), SOON).toHaveLength(1)

    reviews.schema = reviewsWith()

    await expect.poll(() => query('{ review { stars } }'), SOON).toEqual({ data: { review: { stars: 5 } } })
  })

  test('has its last good SDL, and loses the warning when it is back', async () => {
    const reviews = await startSubgraph(reviewsWith())
    const first = await startShop()
    await first.admin.publish({ name: 'reviews', upstreams: { reviews: reviews.upstream } })
    await Promise.all([first.gateway.close(), reviews.stop()])

    const { query, warnings, admin } = await openShop(first)
    expect(warnings).toEqual([expect.stringContaining('its last good one is used')])
    expect((await query('{ review { stars } product { name } }')).data).toEqual({
      review: null,
      product: { name: 'Lamp' },
    })

    await reviews.restart()
    await expect.poll(async () => (await admin.call('GET', '/status')).body.warnings, SOON).toEqual([])
    expect(await query('{ review { stars } }')).toEqual({ data: { review: { stars: 5 } } })
  })
})

describe('an SDL that is asked again', () => {
  async function refreshing(more = {}) {
    const reviews = await startSubgraph(reviewsWith())
    const project = await shopProject({
      config: { upstreams: { reviews: { ...reviews.upstream, refresh: '50ms' }, ...more } },
      bff: { operations: 'app.graphql' },
      files: { 'app.graphql': 'query Card { review { stars } }' },
    })
    return { reviews, ...project, ...(await openShop(project)) }
  }
  const fieldsOfReview = async ({ query }) =>
    (await query('{ __type(name: "Review") { fields { name } } }')).data.__type.fields.map(({ name }) => name)

  test('is taken if it fits, and otherwise refused and logged once, through publishes, reloads and restarts', async () => {
    const shop = await refreshing()
    const { reviews, logs } = shop

    reviews.schema = reviewsWith(REVIEWS.replace('stars', 'words: Int, stars'))
    await expect.poll(() => shop.query('{ review { words } }'), SOON).toEqual({ data: { review: { words: 9 } } })

    reviews.schema = reviewsWith(`${REVIEWS} extend type Query { product: Int }`)
    await expect.poll(() => refusalsIn(logs), SOON).toHaveLength(1)
    reviews.schema = reviewsWith(REVIEWS.replace('stars', 'score'))
    await expect.poll(() => refusalsIn(logs), SOON).toHaveLength(2)
    await shop.admin.publish(shop.service('ads'))
    await shop.gateway.reload()
    await askedAgain(reviews)

    expect(refusalsIn(logs).map(({ problems }) => problems.join())).toEqual([
      expect.stringContaining('Query.product'),
      expect.stringMatching(/"stars".*"mobile".*"Card"/),
    ])
    expect(await fieldsOfReview(shop)).toEqual(['id', 'words', 'stars'])
    expect((await shop.admin.call('GET', '/status')).body.upstreams).toContainEqual(
      expect.objectContaining({ name: 'reviews', sdl: 'refused', problems: [expect.stringContaining('"stars"')] }),
    )
    await shop.gateway.close()
    expect(await fieldsOfReview(await openShop(shop))).toEqual(['id', 'words', 'stars'])
  })

  test('is taken along with another, when a field moves between subgraphs', async () => {
    const ratings = await startSubgraph(federation2('type Query { other: Int }'))
    const { reviews, query, logs } = await refreshing({ ratings: { ...ratings.upstream, refresh: '50ms' } })

    ratings.schema = federation2('type Review @key(fields: "id") { id: ID!, stars: Int }', {
      Review: { stars: () => 4 },
    })
    await expect.poll(() => refusalsIn(logs), SOON).toHaveLength(1)
    reviews.schema = reviewsWith(REVIEWS.replace(', stars: Int', ''))

    await expect.poll(() => query('{ review { stars } }'), SOON).toEqual({ data: { review: { stars: 4 } } })
  })

  test("cannot change another's type, where its service was published", async () => {
    const reviews = await startSubgraph(reviewsWith())
    const { admin, logs, query, gateway } = await startShop()
    await admin.publish({ name: 'reviews', upstreams: { reviews: { ...reviews.upstream, refresh: '50ms' } } })

    reviews.schema = reviewsWith(
      `${REVIEWS} type Product @key(fields: "id") { id: ID!, name: String! @override(from: "weft") }`,
    )

    await expect.poll(() => refusalsIn(logs)[0]?.problems, SOON).toEqual([expect.stringContaining('Product.name')])
    await gateway.reload()
    expect(await query('{ product { name } }')).toEqual({ data: { product: { name: 'Lamp' } } })
  })
})

test('a check asks only a subgraph that has no file, fails without its SDL, and warns without its URL', async () => {
  const broken = await startBackend({ '*': reply(500) })
  const checked = (reviews) =>
    problemsOfSchema(
      SHOP_SDL,
      { upstreams: { api: { rest: broken.url }, reviews } },
      { 'r.graphql': REVIEWS, 'empty.graphql': '' },
    )

  expect(await checked({ graphql: broken.url, sdl: 'r.graphql' })).toEqual([])
  expect(await checked({ graphql: '${env.NOT_SET}' })).toEqual(Array(2).fill(expect.stringContaining(': warning: ')))
  expect(await checked({ graphql: 'http://${env.NOT_SET}/graphql' })).toEqual(
    Array(2).fill(expect.stringContaining(': warning: ')),
  )
  expect(await checked({ graphql: broken.url, sdl: 'empty.graphql' })).toEqual([
    expect.stringContaining('has no types'),
  ])
  expect(broken.calls).toEqual([])
  expect(await checked({ graphql: broken.url })).toEqual([
    expect.stringMatching(/^weft.yaml:\d+:\d+: cannot get the SDL of "reviews": it answered with status 500$/),
  ])
  expect(await checked({ graphql: (await startBackend({})).url })).toEqual([
    expect.stringContaining('status 404; does the URL lack a path, such as /graphql?'),
  ])
})
