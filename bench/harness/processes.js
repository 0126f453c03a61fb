import { fork, spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { createServer } from 'node:net'
import { availableParallelism } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'

const LONGEST_START_MS = 60_000
const lastCore = availableParallelism() - 1

/** Where it can, this gives contenders the last core to themselves, and keeps the load and the backend on the others. */
export const isPinned = lastCore > 0 && spawnSync('taskset', ['-acp', `0-${lastCore - 1}`, process.pid]).status === 0

async function ask(child) {
  child.send('report')
  const [answer] = await once(child, 'message')
  return answer
}

export async function startBackend() {
  const child = fork(join(import.meta.dirname, '../backend/server.js'))
  const [addresses] = await once(child, 'message')
  return { ...addresses, calls: async () => (await ask(child)).calls, stop: () => child.disconnect() }
}

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address()
  await new Promise((resolve) => server.close(resolve))
  return port
}

/** Starts a contender, and times it from its launch until `tryRequest` first succeeds. */
export async function startContender(args, env, tryRequest) {
  const port = await freePort()
  const url = `http://127.0.0.1:${port}/graphql`
  const node = [process.execPath, '--require', join(import.meta.dirname, 'probe.cjs'), ...args]
  const [program, ...rest] = isPinned ? ['taskset', '-c', lastCore, ...node] : node
  const launchedAt = performance.now()
  const child = spawn(program, rest, { env: { ...env, PORT: port }, stdio: ['ignore', 'ignore', 'inherit', 'ipc'] })
  const exited = once(child, 'exit')

  async function stop() {
    if (child.connected) child.send('exit')
    await exited
  }
  for (;;) {
    try {
      await tryRequest(url)
      return { url, startMs: performance.now() - launchedAt, usage: () => ask(child), stop }
    } catch (error) {
      const isStarting = error.cause?.code === 'ECONNREFUSED' && child.exitCode === null
      if (isStarting && performance.now() - launchedAt < LONGEST_START_MS) await sleep(5)
      else await stop().then(() => Promise.reject(error))
    }
  }
}
