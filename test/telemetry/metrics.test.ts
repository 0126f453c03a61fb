import { once } from 'node:events'
import { expect, test } from 'vitest'
import { Traffic } from '../../src/server/traffic.ts'
import { after, inTurn, reply, startBackend } from '../support/backend.ts'
import { openSocket } from '../support/sockets.ts'
import { HOME, samplesAt, watched } from './support.ts'

test('requests, operations, calls, batches, the cache, limits, shadows and reloads are counted', async () => {
  const pipeline = [
    { rateLimit: { limit: 4, per: '1m' } },
    { ip: { deny: ['127.0.0.1'] }, shadow: true },
    { cache: {} },
  ]
  const { get, query, urls, tipsBackend, gateway } = await watched({
    routes: { '/news': inTurn(reply(503), 1) },
    pipeline,
  })
  await get('/home')
  await tipsBackend.stop()
  await query(HOME)
  await query('query Mine { news }')
  await query('query Mine { news }')
  await get('/api/x')
  await gateway.reload()

  const samples = await samplesAt(urls.admin)
  expect(samples).toMatchObject({
    'weft_requests_total{bff="app",route="/home",status="200"}': 1,
    'weft_requests_total{bff="app",route="/graphql",status="200"}': 3,
    'weft_requests_total{bff="app",route="/api/:name",status="429"}': 1,
    'weft_request_duration_seconds_count{bff="app",route="/graphql"}': 3,
    'weft_gateway_duration_seconds_count{bff="app"}': 5,
    'weft_operations_total{bff="app",operation="Home",result="ok"}': 1,
    'weft_operations_total{bff="app",operation="Home",result="degraded"}': 1,
    'weft_operations_total{bff="app",operation="Home",result="failed"}': 0,
    'weft_operations_total{bff="app",operation="other",result="ok"}': 2,
    'weft_degraded_fields_total{bff="app",operation="Home",served="fallback"}': 1,
    'weft_upstream_calls_total{upstream="api",outcome="success"}': 5,
    'weft_upstream_calls_total{upstream="tips",outcome="unreachable"}': 1,
    'weft_upstream_calls_total{upstream="tips",outcome="timeout"}': 0,
    'weft_upstream_duration_seconds_count{upstream="api"}': 5,
    'weft_upstream_retries_total{upstream="api"}': 1,
    'weft_upstream_batch_size_sum{upstream="api"}': 6,
    'weft_call_cache_results_total{upstream="api",result="miss"}': 1,
    'weft_call_cache_results_total{upstream="api",result="hit"}': 2,
    'weft_reply_cache_results_total{bff="app",result="hit"}': 1,
    'weft_limit_decisions_total{bff="app",limit="4 per 60s",decision="refused"}': 1,
    'weft_shadow_decisions_total{bff="app",filter="ip",decision="refused",disagrees="true"}': 4,
    [`weft_host_up{upstream="tips",host="${tipsBackend.url}"}`]: 0,
    'weft_breaker_state{upstream="tips"}': 0,
    'weft_reloads_total{result="done"}': 1,
    weft_store_up: 1,
  })
  for (const name of ['open_connections', 'received_bytes_total', 'sent_bytes_total'])
    expect(samples[`weft_${name}{bff="app"}`]).toBeGreaterThan(0)
})

test("the gateway's own time leaves out the wait for calls, also for those side by side", async () => {
  const { query, urls } = await watched({ routes: { '/news': after(300, 1), '/tip': after(300, 'a') } })
  await query('{ news tip }')
  const samples = await samplesAt(urls.admin)
  const own = samples['weft_gateway_duration_seconds_sum{bff="app"}']
  expect(own).toBeGreaterThan(0)
  expect(samples['weft_request_duration_seconds_sum{bff="app",route="/graphql"}'] - own).toBeGreaterThan(0.29)
})

test('no client can add a series', async () => {
  const { get, query, urls } = await watched()
  const round = (name) =>
    Promise.all([
      get(`/${name}`),
      get(`/api/${name}`, { method: name === 'a' ? 'GET' : 'PUT' }),
      query(`query ${name} { ${name}: tip }`),
      query(`{ ${name} }`),
    ])
  await round('a')
  const before = Object.keys(await samplesAt(urls.admin))
  for (const name of ['b', 'c']) await round(name)
  expect(Object.keys(await samplesAt(urls.admin))).toEqual(before)
})

test('the count of sent bytes does not fall when a connection breaks with some unsent', async () => {
  const { server, url } = await startBackend()
  const [[socket], client] = await Promise.all([once(server, 'connection'), openSocket(url)])
  const traffic = new Traffic()
  traffic.add(socket)
  client.socket.pause()
  for (let part = 0; part < 4; part++) socket.write(Buffer.alloc(8 * 1024 * 1024))
  const { bytesOut } = traffic.read()

  await once(socket.destroy(), 'close')
  expect(traffic.read()).toMatchObject({ connections: 0, bytesOut })
})
