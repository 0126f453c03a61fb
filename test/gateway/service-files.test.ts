import { request } from 'node:http'
import { json } from 'node:stream/consumers'
import { expect, test } from 'vitest'
import { ADMIN, from, SHOP_SDL, startShop } from '../admin/support.ts'
import { startBackend } from '../support/backend.ts'
import { problemsOfSchema } from '../support/project.ts'

/** `fetch` does not let its caller choose the Host header. */
const getOn = (host, url) =>
  new Promise((resolve, reject) => request(url, { headers: { host } }, resolve).on('error', reject).end()).then(json)

test("a namespace gives a team's routes a prefix or a host, and its paths start at its file", async () => {
  const backend = await startBackend({ '*': ({ path }) => path })
  const team = (name, namespace, routes) => ({
    [`teams/${name}/service.yaml`]: {
      name,
      namespace,
      upstreams: { [name]: { rest: backend.url } },
      schema: './*.graphql',
      routes: routes.map((route) => ({ ...route, operation: `../operations/${name}.graphql` })),
    },
    [`teams/${name}/schema.graphql`]: `type Query { ${name}: String ${from(name, `/of-${name}`)} }`,
    [`teams/operations/${name}.graphql`]: `{ ${name} }`,
  })
  const { url } = await startShop({
    config: { services: 'teams/*/service.yaml' },
    files: {
      ...team('ads', { prefix: '/ads/' }, [{ path: '/' }, { path: '/top' }]),
      ...team('news', { host: 'News.example' }, [{ path: '/top' }]),
      ...team('jobs', { host: 'jobs.example', prefix: '/v1' }, [{ path: '/top' }]),
      ...team('maps', undefined, [{ path: '/top', host: 'maps.example' }]),
    },
  })

  expect(await getOn('any.example', `${url}/ads`)).toEqual({ ads: '/of-ads' })
  expect(await getOn('news.example', `${url}/ads/top`)).toEqual({ ads: '/of-ads' })
  expect(await getOn('NEWS.example:8080', `${url}/top`)).toEqual({ news: '/of-news' })
  expect(await getOn('jobs.example', `${url}/v1/top`)).toEqual({ jobs: '/of-jobs' })
  expect(await getOn('maps.example', `${url}/top`)).toEqual({ maps: '/of-maps' })
  expect(await getOn('jobs.example', `${url}/top`)).toMatchObject({ code: 'NOT_FOUND' })
  expect(await getOn('any.example', `${url}/v1/top`)).toMatchObject({ code: 'NOT_FOUND' })
})

const ADS = { name: 'ads', namespace: { prefix: '/ads' }, upstreams: { ads: { rest: 'http://127.0.0.1:1' } } }

function checked(service, sdl = 'type Unused { a: Int }', config = {}) {
  return problemsOfSchema(
    SHOP_SDL,
    { services: ['ads.yaml', 'reviews.yaml'], ...config },
    {
      'ads.yaml': ADS,
      'reviews.yaml': { name: 'reviews', schema: 'reviews.graphql', ...service },
      'reviews.graphql': sdl,
      'app.graphql': 'query Card { product { stars } }',
      'name.graphql': '{ product { name } }',
    },
  )
}

test.each([
  [{ name: 'ads' }, undefined, /already has the name "ads"/],
  [{ upstreams: ADS.upstreams }, undefined, /the upstream "ads" belongs to the service "ads"/],
  [{ namespace: ADS.namespace }, undefined, /would take requests from the namespace \/ads/],
  [{ namespace: {} }, undefined, /needs a "prefix", a "host" or both/],
  [{ routes: [{ path: '/ads/a', operation: 'name.graphql' }] }, undefined, /would take requests from/],
  [{ routes: [{ path: '/a', operation: 'name.graphql', anonymous: true }] }, undefined, /own config only/],
  [{}, 'extend type Product { name: Int }', /"Product.name".*schema.graphql/],
  [{}, 'extend input OrderInput { a: Int! }', /must be optional/],
  [{}, 'extend type Product { a: Int @authenticated }', /needs to know who is calling/],
])('a check refuses the service file %j %s', async (service, sdl, problem) => {
  const problems = await checked(service, sdl)

  expect(problems[0]).toMatch(/^reviews\.(yaml|graphql):\d+:\d+: (?!warning)/)
  expect(problems[0]).toMatch(problem)
})

test('a check names the app, the operation and the field that a service file lacks', async () => {
  const config = { bffs: { mobile: { port: 0, operations: 'app.graphql' } } }

  expect(await checked({}, 'extend type Product { stars: Int }', config)).toEqual([])
  expect(await checked({}, 'extend type Product { score: Int }', config)).toEqual([
    expect.stringMatching(/^app.graphql:1:24: Cannot query field "stars".*\(BFF "mobile", operation "Card"\)$/),
  ])
})

test('where allowHosts lists any host, it holds for service files too', async () => {
  const outside = await startBackend()
  const config = { admin: { ...ADMIN, allowHosts: ['*.svc.example'] }, services: 'reviews.yaml' }
  const calling = (graphql) => checked({ upstreams: { reviews: { graphql } } }, undefined, config)

  expect(await calling(outside.url)).toEqual([expect.stringContaining('the host "127.0.0.1" is not among')])
  expect(await calling('${env.NOT_SET}')).toEqual(Array(2).fill(expect.stringContaining('warning')))
  expect(outside.calls).toEqual([])
})
