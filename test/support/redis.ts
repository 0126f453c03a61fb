import { Redis } from 'ioredis'
import { onTestFinished, vi } from 'vitest'
import { start } from './command.ts'
import { freePorts } from './ports.ts'
import { findProgram } from './programs.js'
import { writeProject } from './project.ts'

export const hasRedis = Boolean(findProgram('redis-server'))

export const soon = (check, timeout = 20_000) => vi.waitFor(check, { timeout, interval: 25 })

/** A real server that keeps nothing on disk, and ends with the test. `client` has the options that `command` connects with. */
export async function startRedis(settings = [], { flags = [], files = {}, client = {} } = {}) {
  const [port] = await freePorts(1)
  const lines = [`port ${port}`, 'bind 127.0.0.1', ...(flags.length > 0 ? [] : ['save ""']), ...settings]
  const cwd = writeProject({ 'redis.conf': `${lines.join('\n')}\n`, ...files })
  let running

  async function run() {
    running = start(findProgram('redis-server'), ['./redis.conf', ...flags], { cwd })
    await running.printed(/Ready to accept|\+monitor/)
  }
  async function stop() {
    running.child.kill('SIGKILL')
    await running.exited
  }
  async function command(name, ...args) {
    const connection = new Redis({ host: '127.0.0.1', port, protocol: 2, enableReadyCheck: false, ...client })
    return connection.call(name, ...args).finally(() => connection.disconnect())
  }
  await run()
  onTestFinished(stop)
  const [freeze, thaw] = ['SIGSTOP', 'SIGCONT'].map((signal) => () => running.child.kill(signal))
  return { port, url: `redis://127.0.0.1:${port}`, command, stop, restart: run, freeze, thaw }
}

/** Three masters. */
export async function startCluster() {
  const buses = await freePorts(3)
  const nodes = []
  for (const bus of buses) nodes.push(await startRedis(['cluster-enabled yes', `cluster-port ${bus}`]))
  for (const [at, { command }] of nodes.entries()) {
    await command('cluster', 'addslotsrange', at * 5462, Math.min(16_383, at * 5462 + 5461))
    await command('cluster', 'set-config-epoch', at + 1)
  }
  for (const [at, { command }] of nodes.entries()) {
    const next = (at + 1) % nodes.length
    await command('cluster', 'meet', '127.0.0.1', nodes[next].port, buses[next])
  }
  for (const { command } of nodes) await until(async () => /cluster_state:ok/.test(await command('cluster', 'info')))
  return { nodes, store: { cluster: [nodes[0].url] } }
}

/** A master, its replica and one Sentinel, which is quick to fail over. */
export async function startSentinel() {
  const master = await startRedis(['repl-diskless-sync-delay 0'])
  const replica = await startRedis([`replicaof 127.0.0.1 ${master.port}`])
  await until(async () => /master_link_status:up/.test(await replica.command('info', 'replication')))
  const settings = [
    `monitor main 127.0.0.1 ${master.port} 1`,
    'down-after-milliseconds main 500',
    'failover-timeout main 2000',
  ]
  const sentinel = await startRedis(
    settings.map((line) => `sentinel ${line}`),
    { flags: ['--sentinel'] },
  )
  await until(async () =>
    String(await sentinel.command('sentinel', 'replicas', 'main')).includes('master-link-status,ok'),
  )
  return { master, replica, store: { sentinels: [sentinel.url], name: 'main' } }
}

const until = (check) => vi.waitUntil(check, { timeout: 20_000, interval: 50 })
