import { messageOf } from '../core/errors.ts'
import { ConfigError, type Place, type Problem } from '../core/problems.ts'
import { Listener } from '../server/listener.ts'
import { memoryStore } from '../store/memory-store.ts'
import { type LogOutput, standardOutput } from '../telemetry/log.ts'
import type { ConfigSource } from './config/load-config.ts'
import { compileGeneration, type Generation, type Lasting } from './generation.ts'

/** A gateway whose config has been checked. It installs no signal handler and never exits the process. */
export interface Gateway {
  /** Opens every BFF's port, and gives their URLs by name. If one cannot be opened, none stays open. */
  listen(): Promise<Record<string, string>>
  /**
   * Reads the config and its files again. Requests that are under way finish as they began. If the config is refused,
   * this rejects with its problems, and the old one goes on serving.
   */
  reload(): Promise<void>
  /** Stops taking connections, lets every request finish, and then lets go of everything. */
  close(): Promise<void>
}

export interface GatewaySetup extends Omit<ConfigSource, 'purpose'>, Pick<Lasting, 'plansJoins'> {
  /** Default: standard output. */
  logOutput?: LogOutput
  /** Is told of each warning of each load. */
  onWarning(warning: Problem, generation: Generation): void
}

export async function openGateway(setup: GatewaySetup): Promise<Gateway> {
  const lasting: Lasting = {
    store: memoryStore(),
    plansJoins: setup.plansJoins,
    logOutput: setup.logOutput ?? standardOutput(),
  }
  const compile = async (): Promise<Generation> => {
    const generation = await compileGeneration({ ...setup, purpose: 'serve' }, lasting)
    for (const warning of generation.warnings) setup.onWarning(warning, generation)
    return generation
  }
  return new RunningGateway(await compile(), compile, lasting.logOutput)
}

class RunningGateway implements Gateway {
  #current: Generation
  readonly #compile: () => Promise<Generation>
  readonly #logOutput: LogOutput
  readonly #listeners = new Map<string, Listener>()
  /** Older generations that still have requests. */
  readonly #retiring = new Set<Promise<void>>()
  #urls: Record<string, string> | undefined
  #isClosed = false
  #lastStep: Promise<unknown> = Promise.resolve()

  constructor(first: Generation, compile: () => Promise<Generation>, logOutput: LogOutput) {
    this.#current = first
    this.#compile = compile
    this.#logOutput = logOutput
  }

  listen(): Promise<Record<string, string>> {
    return this.#inTurn(async () => {
      this.#urls ??= await this.#openPorts()
      return { ...this.#urls }
    })
  }

  reload(): Promise<void> {
    return this.#inTurn(async () => {
      const [old, next] = [this.#current, await this.#compile()]
      const moved = this.#urls && placeOfMove(old, next)
      if (moved) {
        await next.close()
        throw refusal(moved, 'a change to the list of BFFs, or to a host or port, needs a restart')
      }
      this.#current = next
      for (const [name, { bff }] of next.bffs) this.#listeners.get(name)?.serve(bff)
      const retiring = old.close().finally(() => this.#retiring.delete(retiring))
      this.#retiring.add(retiring)
      next.log.info({}, 'reloaded')
    })
  }

  async close(): Promise<void> {
    if (this.#isClosed) {
      await this.#lastStep
      return
    }
    const closing = this.#inTurn(async () => {
      await this.#closePorts()
      await Promise.all([this.#current.close(), ...this.#retiring])
      await this.#logOutput.flush?.()
    })
    this.#isClosed = true
    await closing
  }

  /** Runs one step at a time, so that a reload cannot cross another, or the closing. */
  #inTurn<Value>(step: () => Promise<Value>): Promise<Value> {
    if (this.#isClosed) return Promise.reject(new Error('This gateway has been closed.'))
    const result = this.#lastStep.then(step)
    this.#lastStep = result.catch(() => undefined)
    return result
  }

  async #openPorts(): Promise<Record<string, string>> {
    const urls = new Map<string, string>()
    for (const [name, { bff, placeOfPort }] of this.#current.bffs) {
      const listener = new Listener(bff)
      this.#listeners.set(name, listener)
      try {
        urls.set(name, await listener.listen())
      } catch (error) {
        await this.#closePorts()
        const isTaken = (error as NodeJS.ErrnoException).code === 'EADDRINUSE'
        throw refusal(
          placeOfPort,
          `cannot listen on ${bff.host}:${bff.port}: ${isTaken ? 'the port is in use' : messageOf(error)}`,
        )
      }
    }
    for (const [bff, url] of urls) this.#current.log.info({ bff, url, pid: process.pid }, 'listening')
    return Object.fromEntries(urls)
  }

  async #closePorts(): Promise<void> {
    const workDone = (): Promise<unknown> => Promise.all([this.#current.inFlight.idle(), ...this.#retiring])
    await Promise.all([...this.#listeners.values()].map((listener) => listener.drain(workDone)))
    this.#listeners.clear()
  }
}

function placeOfMove(old: Generation, next: Generation): Place | undefined {
  for (const name of new Set([...old.bffs.keys(), ...next.bffs.keys()])) {
    const [before, after] = [old.bffs.get(name), next.bffs.get(name)]
    if (before?.bff.host !== after?.bff.host || before?.bff.port !== after?.bff.port)
      return (after ?? before)?.placeOfPort
  }
  return undefined
}

function refusal(place: Place, message: string): ConfigError {
  return new ConfigError([{ ...place, severity: 'error', message }])
}
