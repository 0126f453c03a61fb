import { expect, test } from 'vitest'
import { ADMIN, startShop } from '../admin/support.ts'
import { withLogin } from '../bff-web/support.ts'
import { OPTIONAL_AUTH } from '../support/tokens.ts'
import { samplesAt } from '../telemetry/support.ts'

test("the console's files need no token, have a strict policy and their licences, and are not sent twice", async () => {
  const { admin } = await startShop()

  const page = await fetch(`${admin.url}/?from=bookmark`)
  expect(page.headers.get('content-security-policy')).toMatch(/^default-src 'none'; script-src 'self'; /)
  expect(page.headers.get('content-security-policy')).not.toMatch(/unsafe|\*|http/)
  const script = await fetch(`${admin.url}/${/src="(.*?)"/.exec(await page.text())[1]}`)
  expect(await script.text()).toMatch(/preact\s+The MIT License.*uplot\s+The MIT License/s)
  const again = await fetch(script.url, {
    headers: { 'if-none-match': script.headers.get('etag'), 'cache-control': 'max-age=0' },
  })
  expect([again.status, (await fetch(`${admin.url}/console/appXjs`)).status]).toEqual([304, 401])
})

test('/status lists routes as they are tried, with their action and the filters in their running order', async () => {
  const proxy = { upstream: 'api' }
  const routes = [
    { path: '/*', proxy },
    { path: '/items/:id', proxy, pipeline: [{ rateLimit: { limit: 1, per: '1s' }, shadow: true }] },
    { path: '/items/top', operation: 'top.graphql', anonymous: true },
    { path: '/items/:id', proxy, match: { headers: { 'x-canary': 'private' } } },
  ]
  const { admin } = await startShop({
    config: { pipeline: [OPTIONAL_AUTH, 'cache'] },
    bff: { routes },
    files: { 'top.graphql': 'query Top { product { name } }' },
  })

  const { body } = await admin.call('GET', '/status')

  const shared = [{ name: 'auth' }, { name: 'cache' }]
  expect(body.bffs[0]).toMatchObject({
    pipeline: shared,
    routes: [
      { path: '/items/top', action: { kind: 'operation', target: 'Top' }, anonymous: true, pipeline: shared },
      { path: '/items/:id', match: [{ place: 'headers', name: 'x-canary' }] },
      { path: '/items/:id', pipeline: [{ name: 'auth' }, { name: 'rateLimit', isShadow: true }, { name: 'cache' }] },
      { path: '/*', action: { kind: 'proxy', target: 'api' } },
    ],
  })
  expect(JSON.stringify(body)).not.toMatch(/private|a secret/)
})

test("a web app's files and its login count under fixed routes", async () => {
  const { get, urls } = await withLogin({
    config: { admin: ADMIN },
    bff: { static: 'app' },
    files: { 'app/index.html': 'page', 'app/a.js': '' },
  })

  for (const path of ['/a.js', '/any/page', '/auth/session/', '/auth/invented', '/missing.js']) await get(path)

  const counts = Object.entries(await samplesAt(urls.admin)).filter(([name]) => name.startsWith('weft_requests_total'))
  expect(Object.fromEntries(counts.map(([name, count]) => [/route="(.*?)"/.exec(name)[1], count]))).toEqual({
    static: 2,
    '/auth/session': 1,
    other: 2,
  })
})
