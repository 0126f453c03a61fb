import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { onTestFinished, vi } from 'vitest'
import { start } from './command.ts'
import { freePorts } from './ports.ts'
import { findProgram } from './programs.js'
import { ROOT, writeProject } from './project.ts'

const PROTOS = join(ROOT, '../shared/corpus/proto/etcd')

/** What an upstream's `proto` is for etcd. */
export const ETCD_PROTO = { files: join(PROTOS, 'etcd/api/etcdserverpb/rpc.proto'), include: PROTOS }

/** Whether both the program and its proto files are on this machine. */
export const hasEtcd = Boolean(findProgram('etcd-server')) && existsSync(ETCD_PROTO.files)

/** A real etcd with no data, which ends with the test. */
export async function startEtcd() {
  const [url, peer] = (await freePorts(2)).map((port) => `http://127.0.0.1:${port}`)
  const flags = {
    'data-dir': join(writeProject(), 'data'),
    'listen-client-urls': url,
    'advertise-client-urls': url,
    'listen-peer-urls': peer,
    'initial-advertise-peer-urls': peer,
    'initial-cluster': `default=${peer}`,
    // It serves nothing before it has elected itself.
    'heartbeat-interval': 20,
    'election-timeout': 100,
  }
  const args = Object.entries(flags).map(([name, value]) => `--${name}=${value}`)
  const { child, exited, output } = start(findProgram('etcd-server'), args)
  onTestFinished(async () => {
    child.kill('SIGKILL')
    await exited
  })

  async function isReady() {
    if (child.exitCode !== null) throw new Error(output.stderr)
    return (await fetch(`${url}/health`).catch(() => undefined))?.ok
  }
  await vi.waitUntil(isReady, { timeout: 20_000, interval: 25 })
  return { url }
}
