import { symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { start } from '../support/command.ts'
import { ROOT, writeProject } from '../support/project.ts'
import { describedGateway, SHOP, SHOP_BACKEND, SHOP_ROUTES } from './openapi-support.ts'

const MODULES = join(ROOT, 'node_modules')

const shop = () => describedGateway(SHOP, SHOP_ROUTES, { backend: SHOP_BACKEND, upstream: { retries: 0 } })

const APP = `
import createClient from 'openapi-fetch'
import type { paths } from './bff.js'

const client = createClient<paths>({ baseUrl: process.argv[2] })

const { data } = await client.GET('/orders/{id}', { params: { path: { id: '7' }, query: { full: true } } })
if (!data?.order) throw new Error('There is no order.')
const total: string = data.order.total
const status: 'NEW' | 'PAID' | null = data.order.status
const codes: string[] | undefined = data._errors?.map((error) => error.extensions.code)

const found = await client.GET('/search', { params: { query: { text: 'a b', in: ['NEW', 'PAID'] } } })
const names: string[] | undefined = found.data?.hits.map((hit) => (hit.kind === 'Product' ? hit.name : hit.id))

const place = (quantity?: number) =>
  client.POST('/shops/{shop}/orders', {
    params: { path: { shop: 3 } },
    body: { items: [{ productId: 1, quantity }], pay: { card: 'c' } },
  })
const placed: string | undefined = (await place()).data?.place.id
const refusal: string | undefined = (await place(0.5)).error?.code

console.log(JSON.stringify({ total, status, codes, names, placed, refusal }))

export const mistakes = (order: typeof data.order) => [
  // @ts-expect-error It is there only with "full".
  order.points.toFixed(),
  // @ts-expect-error It has an alias.
  order.id,
  // @ts-expect-error Only a product has one.
  found.data?.hits[0].name,
  // @ts-expect-error "text" is required.
  client.GET('/search', { params: { query: {} } }),
  // @ts-expect-error "items" is required.
  client.POST('/shops/{shop}/orders', { params: { path: { shop: 3 } }, body: {} }),
]`

test('a client made by openapi-typescript passes tsc, catches mistakes, and works', async () => {
  const { document, url, requests } = await shop()
  const compilerOptions = { strict: true, module: 'nodenext', target: 'es2023', types: ['node'], skipLibCheck: true }
  const cwd = writeProject({ 'openapi.json': document, 'app.mts': APP, 'tsconfig.json': { compilerOptions } })
  symlinkSync(MODULES, join(cwd, 'node_modules'))
  const run = (...args) => start(process.execPath, args, { cwd }).exited

  const generated = await run(join(MODULES, 'openapi-typescript/bin/cli.js'), 'openapi.json', '-o', 'bff.ts')
  expect(generated).toMatchObject({ code: 0, stderr: '' })
  expect(await run(join(MODULES, 'typescript/bin/tsc'))).toEqual({ code: 0, stdout: '', stderr: '' })

  expect(JSON.parse((await run('app.mjs', url)).stdout)).toEqual({
    total: '1250',
    status: 'PAID',
    codes: ['UPSTREAM_ERROR'],
    names: ['7', 'Lamp', '2'],
    placed: '7',
    refusal: 'BAD_USER_INPUT',
  })
  expect(requests.filter(({ method }) => method === 'POST').map(({ body }) => JSON.parse(body))).toEqual([
    { shop: 3, items: [{ productId: '1', quantity: 1 }], pay: { card: 'c' }, note: 'none' },
  ])
})

test('Prism, as a proxy, finds no violation in real exchanges', async () => {
  const { document, url } = await shop()
  const cwd = writeProject({ 'openapi.json': document })
  const args = ['proxy', 'openapi.json', url, '--errors', '--host', '127.0.0.1', '--port', '0', '--multiprocess=false']
  const prism = start(process.execPath, [join(MODULES, '@stoplight/prism-cli/dist/index.js'), ...args], { cwd })
  const [, proxy] = await prism.printed(/listening on (http:[\d/.:]+)/)
  const order = { method: 'POST', headers: { 'content-type': 'application/json' }, body: '{"items":[{"productId":1}]}' }

  for (const [path, init] of [
    ['/orders/7?full=true'],
    ['/orders/8'],
    ['/search?text=a&in=NEW'],
    ['/shops/3/orders', order],
  ]) {
    const { status, headers } = await fetch(proxy + path, init)
    expect([path, status, headers.get('sl-violations')]).toEqual([path, 200, null])
  }
  expect((await fetch(`${proxy}/search?text=a&in=OLD`)).status).toBe(422)
})
