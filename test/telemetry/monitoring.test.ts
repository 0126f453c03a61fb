import { execFileSync } from 'node:child_process'
import { cpSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { parse, parseDocument } from 'yaml'
import { startDemo } from '../../examples/shop/demo.ts'
import { TOKEN } from '../admin/support.ts'
import { start, startWeft, urlOf } from '../support/command.ts'
import { freePorts } from '../support/ports.ts'
import { findProgram } from '../support/programs.js'
import { ROOT, writeFiles, writeProject } from '../support/project.ts'

const RULES = join(ROOT, 'monitoring/alerts.yaml')
const alerts = parse(readFileSync(RULES, 'utf8')).groups.flatMap(({ rules }) => rules)
const dashboard = JSON.parse(readFileSync(join(ROOT, 'monitoring/grafana-dashboard.json'), 'utf8'))
const panels = dashboard.panels.filter(({ type }) => type !== 'row')
const PATIENTLY = { timeout: 20_000, interval: 50 }

/** It throws unless promtool is content. */
const promtool = (args, input?) => execFileSync('promtool', args, { input, encoding: 'utf8', stdio: 'pipe' })

test('each panel has a unit and explains itself, and none lies over another', () => {
  const titles = panels.map(({ title }) => title)
  for (const { title, description, fieldConfig, datasource } of panels) {
    expect(description, title).toMatch(/^.+\n\n\*\*Bad:\*\* .+\n\n\*\*Next:\*\* .+$/)
    expect(fieldConfig.defaults.unit, title).toBeTruthy()
    expect(datasource).toEqual({ type: 'prometheus', uid: '${datasource}' })
    for (const [, named] of description.split('**Next:**')[1].matchAll(/"(.+?)"/g)) expect(titles).toContain(named)
  }
  const cells = dashboard.panels.flatMap(({ gridPos: { x, y, w, h } }) =>
    Array.from({ length: w * h }, (_, at) => (y + Math.floor(at / w)) * 24 + x + (at % w)),
  )
  expect(new Set(cells).size).toBe(cells.length)
  expect(JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8')).files).toContain('monitoring')
})

function startPrometheus(port, target) {
  const scraped = { job_name: 'shop', scrape_interval: '200ms', static_configs: [{ targets: [target] }] }
  const cwd = writeProject({ 'prometheus.yml': { rule_files: [RULES], scrape_configs: [scraped] } })
  const flags = ['--config.file=prometheus.yml', '--storage.tsdb.path=data', `--web.listen-address=127.0.0.1:${port}`]
  const { child, exited } = start(findProgram('prometheus'), flags, { cwd })
  onTestFinished(async () => {
    child.kill('SIGKILL')
    await exited
  })

  /** The series that have a number, with Grafana's variables at "All" unless they are `chosen`. */
  async function query(expr, chosen = {}) {
    const filled = expr.replace(/\$(\w+)/g, (_, name) => ({ __rate_interval: '1m', ...allValues, ...chosen })[name])
    const reply = await fetch(`http://127.0.0.1:${port}/api/v1/query?${new URLSearchParams({ query: filled })}`)
    const { data, error } = await reply.json()
    expect(error, filled).toBeUndefined()
    return data.result
      .map(({ metric, value }) => ({ ...metric, value: Number(value[1]) }))
      .filter(({ value }) => Number.isFinite(value))
  }
  async function nextScrape() {
    const since = Date.now() / 1000
    await vi.waitFor(async () => expect(await query(`timestamp(weft_processes) > ${since}`)).toHaveLength(1), PATIENTLY)
  }
  return { query, nextScrape }
}

const variables = dashboard.templating.list.filter(({ type }) => type === 'query')
const allValues = Object.fromEntries(variables.map(({ name, allValue }) => [name, allValue]))

/** Gives what runs the commands that the demo prints, but for the one that never ends. */
async function serveDemo(adminPort) {
  vi.stubEnv('SHOP_MOBILE_PORT', '0').stubEnv('SHOP_WEB_PORT', '0')
  const shop = await startDemo().finally(() => vi.unstubAllEnvs())
  onTestFinished(shop.stop)
  const cwd = writeProject()
  cpSync(join(ROOT, 'examples/shop'), cwd, { recursive: true, filter: (path) => !path.endsWith('generated') })
  const config = parseDocument(readFileSync(join(cwd, 'weft.yaml'), 'utf8'))
  config.set('admin', { port: adminPort, token: TOKEN })
  writeFiles(cwd, { 'weft.yaml': String(config) })

  const served = startWeft(['serve'], { cwd, env: shop.env })
  const urls = { mobile: await urlOf(served, 'mobile'), web: await urlOf(served, 'web') }
  const commands = shop.tour({ ...urls, admin: `http://127.0.0.1:${adminPort}` }).match(/curl (?!-N).*/g)
  const script = commands.map((command) => `${command} --fail --noproxy '*'`).join(' && ')
  return async () => expect(await start('sh', ['-c', script]).exited).toMatchObject({ code: 0 })
}

const operations = (result) => `weft_operations_total{job="j", bff="b", operation="o", result="${result}"}`
const requests = (status) => `weft_requests_total{job="j", bff="b", route="/r", status="${status}"}`
const calls = (outcome) => `weft_upstream_calls_total{job="j", upstream="u", outcome="${outcome}"}`
const ofInstance = (name, more = '') => `${name}{job="j", instance="i"${more}}`
const [breaker, host] = ['weft_breaker_state{job="j", upstream="u"}', 'weft_host_up{job="j", upstream="u", host="h"}']
const processes = ofInstance('weft_processes')

/** Twenty minutes of a gauge, and of a counter that grows by so much in each. */
const stays = (value) => `${value}+0x20`
const grows = (step) => `0+${step}x20`

/** A share that is too high, one that is low, and one that is high of next to nothing. */
const shares = (bad, good) => [
  { [bad]: grows(10), [good]: grows(90) },
  { [bad]: grows(4), [good]: grows(96) },
  { [bad]: grows(0.5), [good]: grows(0.5) },
]

/** Of a hundred, `fast` are within the bound. */
const times = (name, labels, bound, fast) => ({
  [`${name}_bucket{job="j", ${labels}, le="${bound}"}`]: grows(fast),
  [`${name}_bucket{job="j", ${labels}, le="10"}`]: grows(100),
  [`${name}_bucket{job="j", ${labels}, le="+Inf"}`]: grows(100),
})

/** For each alert: series under which it fires, and then those under which it does not. */
const CASES = {
  WeftOperationFailing: shares(operations('failed'), operations('degraded')),
  WeftOperationDegraded: shares(operations('degraded'), operations('ok')),
  WeftRouteFailing: shares(requests(502), requests(404)),
  WeftUpstreamFailing: shares(calls('timeout'), calls('refused')),
  WeftUpstreamSlow: [90, 96].map((fast) => times('weft_upstream_duration_seconds', 'upstream="u"', 1, fast)),
  WeftGatewaySlow: [97, 99.5].map((fast) => times('weft_gateway_duration_seconds', 'bff="b"', 0.1, fast)),
  WeftBreakerOpen: [
    { [breaker]: '1 0.5 '.repeat(11).trim(), [calls('breaker_open')]: grows(1) },
    { [breaker]: stays(0), [calls('breaker_open')]: grows(1) },
    { [breaker]: stays(0.5), [calls('breaker_open')]: stays(9) },
  ],
  WeftHostDown: [
    { [host]: stays(0), [calls('success')]: grows(1) },
    { [host]: '1+0x15 0+0x4', [calls('success')]: grows(1) },
    { [host]: stays(0), [calls('success')]: stays(9) },
  ],
  WeftDown: [
    { [ofInstance('up')]: '1 0+0x19', [processes]: '1 stale' },
    { [ofInstance('up')]: stays(1), [processes]: stays(1) },
    { [ofInstance('up')]: stays(0) },
  ],
  WeftShedding: [grows(1), '0+0x18 500 500'].map((values) => ({
    [ofInstance('weft_limit_decisions_total', ', bff="b", limit="lag", decision="refused"')]: values,
  })),
  WeftBusy: [1, 2].map((count) => ({
    [ofInstance('weft_event_loop_busy_seconds_total')]: grows(55),
    [processes]: stays(count),
  })),
  WeftStoreDown: [stays(0), '1+0x19 0'].map((values) => ({ [ofInstance('weft_store_up')]: values })),
  WeftReloadRefused: ['0+0x15 1+0x4', '0 1+0x19'].map((values) => ({
    [ofInstance('weft_reloads_total', ', result="refused"')]: values,
  })),
}

describe.skipIf(!findProgram('prometheus') || !findProgram('curl'))('with Prometheus', () => {
  test('promtool accepts the rules, and each alert fires when it should and not otherwise', () => {
    expect(promtool(['check', 'rules', RULES])).toContain(`SUCCESS: ${alerts.length} rules`)
    expect(Object.keys(CASES).sort()).toEqual(alerts.map(({ alert }) => alert).sort())
    for (const { annotations } of alerts) expect(Object.keys(annotations)).toEqual(['summary', 'description'])

    // Each case is a job of its own, so that one run of the rules judges them all.
    const jobs = Object.entries(CASES).flatMap(([alert, cases]) =>
      cases.map((input, at) => ({ alert, job: `job="${alert} ${at}"`, input, fires: at === 0 })),
    )
    const input_series = jobs.flatMap(({ job, input }) =>
      Object.entries(input).map(([series, values]) => ({ series: series.replace('job="j"', job), values })),
    )
    const promql_expr_test = jobs.map(({ alert, job, fires }) => ({
      expr: `count(ALERTS{alertname="${alert}", ${job}, alertstate="firing"})`,
      eval_time: '20m',
      exp_samples: fires ? [{ labels: '{}', value: 1 }] : [],
    }))
    const tests = [{ interval: '1m', input_series, promql_expr_test }]
    const folder = writeProject({ 'tests.yaml': { rule_files: [RULES], tests } })
    expect(promtool(['test', 'rules', join(folder, 'tests.yaml')])).toContain('SUCCESS')
  })

  test("under the demo's traffic, every query of the dashboard has data, and its top row names the fault", async () => {
    const [port, adminPort] = await freePorts(2)
    const { query, nextScrape } = startPrometheus(port, `127.0.0.1:${adminPort}`)
    const takeTour = await serveDemo(adminPort)
    // A rate needs two values of a series.
    for (let round = 0; round < 2; round++) {
      await takeTour()
      await nextScrape()
    }
    const metrics = await (await fetch(`http://127.0.0.1:${adminPort}/metrics`)).text()
    expect(promtool(['check', 'metrics'], metrics)).toBe('')

    for (const { title, targets } of panels) {
      for (const { expr, legendFormat } of targets) {
        const series = await query(expr)
        expect(series, title).not.toEqual([])
        for (const [, label] of legendFormat.matchAll(/{{(\w+)}}/g)) expect(series[0], title).toHaveProperty(label)
      }
    }
    for (const variable of variables) {
      const [, selector, label] = /^label_values\((.+), (\w+)\)$/.exec(variable.query)
      expect((await query(selector))[0]).toHaveProperty(label)
    }
    for (const { expr } of alerts) {
      for (const name of expr.match(/weft_\w+/g)) expect(await query(name), name).not.toEqual([])
    }

    const blamedBy = (title, chosen?) =>
      query(`${panels.find((one) => one.title === title).targets[0].expr} > 0`, chosen)
    const [backends, screens] = ['Backends: which one fails?', 'Screens: which operations are hurt?']
    expect(await blamedBy(backends)).toMatchObject([{ upstream: 'inventory' }])
    expect(await blamedBy(backends, { upstream: 'users' })).toEqual([])
    expect(await blamedBy(screens)).toMatchObject([{ bff: 'mobile', operation: 'MobileDashboard' }])
    expect(await blamedBy(screens, { bff: 'web' })).toEqual([])
  })
})
