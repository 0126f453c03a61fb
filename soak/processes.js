import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { createServer } from 'node:net'
import { join } from 'node:path'
import { createInterface } from 'node:readline'

const HERE = import.meta.dirname

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address()
  await once(server.close(), 'close')
  return port
}

/** A process that can be stopped and started again on one port. Any other end of it is a finding. */
class Restartable {
  isUp = false
  /** When it was last not up. */
  downAt = Date.now()

  constructor(name, findings) {
    Object.assign(this, { name, findings })
    process.on('exit', () => this.child?.kill('SIGKILL'))
  }

  async start() {
    this.port ??= await freePort()
    this.child = this.launch()
    this.exited = once(this.child, 'exit')
    this.exited.then(([code, signal]) => this.isUp && this.findings.add('crash', `${this.name}: ${code ?? signal}`))
    const lines = createInterface(this.child.stdout)
    const isReady = new Promise((resolve) => lines.on('line', (line) => this.read(line) && resolve(true)))
    if (!(await Promise.race([isReady, this.exited.then(() => false)]))) throw new Error(`${this.name} did not start`)
    this.isUp = true
    this.downAt = Date.now()
  }

  async stop(signal) {
    this.isUp = false
    this.child.kill(signal)
    const [code] = await this.exited
    if (signal === 'SIGTERM' && code !== 0) this.findings.add('crash', `${this.name} drained with code ${code}`)
  }

  wasDownSince(time) {
    return !this.isUp || this.downAt >= time
  }
}

/** It writes every change to disk, as one that holds idempotency keys must. */
export class Redis extends Restartable {
  constructor(folder, findings) {
    super('Redis', findings)
    this.settings = { bind: '127.0.0.1', dir: folder, appendonly: 'yes', appendfsync: 'always' }
  }

  launch() {
    const args = Object.entries({ ...this.settings, port: this.port }).flatMap(([name, value]) => [`--${name}`, value])
    return spawn('redis-server', args, { stdio: ['ignore', 'pipe', 'inherit'] })
  }

  read(line) {
    return line.includes('Ready to accept')
  }
}

export class Gateway extends Restartable {
  /** When it last said that its store was down, or was back. */
  storeTroubleAt = 0
  isStoreDown = false

  constructor(name, env, findings) {
    super(name, findings)
    this.env = env
  }

  get url() {
    return `http://127.0.0.1:${this.port}`
  }

  launch() {
    const args = ['--expose-gc', '--require', join(HERE, 'probe.cjs'), join(HERE, '../dist/cli/weft.js'), 'serve']
    const env = { ...process.env, ...this.env, PORT: this.port }
    const child = spawn(process.execPath, args, {
      cwd: join(HERE, 'project'),
      env,
      stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
    })
    child.stderr.on('data', (text) => this.findings.add('crash', `${this.name} wrote: ${text}`))
    this.isStoreDown = false
    return child
  }

  read(line) {
    if (line.includes(this.env.SECRET)) this.findings.add('secret in the log', this.name)
    if (line.includes('"msg":"internal error"')) this.findings.add('internal error', line)
    const [, store] = /"msg":"store (down|back)"/.exec(line) ?? []
    if (store) Object.assign(this, { isStoreDown: store === 'down', storeTroubleAt: Date.now() })
    this.adminUrl = /"url":"([^"]+)","msg":"admin port open"/.exec(line)?.[1] ?? this.adminUrl
    return line.includes('"msg":"listening"')
  }

  async admin(method, path, body) {
    const headers = { authorization: `Bearer ${this.env.SECRET}` }
    return (await fetch(this.adminUrl + path, { method, headers, body: JSON.stringify(body) })).json()
  }

  /** What it holds after a full collection. */
  async usage() {
    this.child.send('usage')
    return (await once(this.child, 'message'))[0]
  }
}
