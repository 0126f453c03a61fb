import type { Controls } from '../../admin/admin-api.ts'
import { Registry } from '../../admin/registry.ts'
import { DiskSnapshot } from '../../core/disk-snapshot.ts'
import { ConfigError, type Problem } from '../../core/problems.ts'
import type { Records } from '../../store/records.ts'
import { isNews, type SdlOf } from '../asked.ts'
import { compileGeneration, type Generation, type Lasting, type Recipe } from '../generation.ts'
import { type FullLoad, loadInFull, warningsOf } from './full-load.ts'
import { judge } from './gate.ts'
import { Retirement } from './retirement.ts'
import { SdlAnswers, sdlRecords } from './sdl-answers.ts'

export interface Successor {
  /** Why this generation cannot follow without a restart, if it cannot. */
  whyNotNext(next: Generation): Problem | undefined
  /** New requests go to it from here on. */
  serve(next: Generation): void
}

/** Every other change waits while a service's subgraph is asked, whatever timeout its team has given it. */
const PATIENCE_MS = 10_000

/** Makes each generation from the one before. Its caller runs one change at a time. A refusal is a `ConfigError`. */
export class Succession {
  current: Generation
  setAside: FullLoad['setAside']
  /** The files of the last load, whether or not that was refused. */
  lastRead: DiskSnapshot
  readonly registry: Registry
  readonly retirement = new Retirement()

  constructor(
    first: FullLoad,
    private readonly records: Records,
    private readonly lasting: Lasting,
    private readonly successor: Successor,
  ) {
    this.current = first.generation
    this.setAside = first.setAside
    this.lastRead = first.generation.files
    this.registry = new Registry(records)
  }

  async reload(): Promise<Problem[]> {
    this.lastRead = new DiskSnapshot()
    const load = await loadInFull(this.lastRead, this.current, this.records, this.lasting)
    const { generation: next, setAside } = load
    const obstacle = this.successor.whyNotNext(next)
    if (obstacle) await refuse(next, [obstacle])
    await this.keepSdls(next)
    this.setAside = setAside
    this.#swap(next)
    next.log.info({}, 'reloaded')
    return warningsOf(load)
  }

  readonly changeService: Controls['changeService'] = async (name, change, isDryRun) => {
    const history = change(await this.registry.historyOf(name))
    const { version, bundle } = history?.versions.at(-1) ?? {}
    // Mistakes are reported in the later of two services that clash, so this one comes last.
    const published = new Map([...this.current.published].filter(([other]) => other !== name))
    if (bundle) published.set(name, bundle)

    const answers = new SdlAnswers(this.records, this.current, PATIENCE_MS)
    const sdlOf: SdlOf = (asked) => (bundle && asked.service === name ? answers.preferLive : answers.asBefore)(asked)
    const { next, warnings } = await this.#throughGate({ published, sdlOf, judged: bundle && name }, [name])
    try {
      if (!isDryRun) await this.registry.save(name, history, await sdlRecords(next, this.current, this.records))
    } catch (error) {
      await next.close()
      throw error
    }
    if (isDryRun) await next.close()
    else {
      this.setAside.delete(name)
      this.#swap(next)
      next.log.info({ service: name, version }, bundle ? 'service published' : 'service removed')
    }
    return { history, warnings }
  }

  /** Takes in what some subgraphs now say of themselves, by their keys: all of it, or nothing. */
  async adoptSdls(texts: ReadonlyMap<string, string>): Promise<void> {
    const changed = this.current.asked.filter((one) => texts.has(one.key) && isNews(one, texts.get(one.key)))
    if (changed.length === 0) return
    const { asBefore } = new SdlAnswers(this.records, this.current, 0)
    const sdlOf: SdlOf = async (one) => (texts.has(one.key) ? { text: texts.get(one.key) } : asBefore(one))
    const services = changed.flatMap(({ service }) => service ?? [])
    const { next } = await this.#throughGate({ published: this.current.published, sdlOf }, services)
    await this.keepSdls(next)
    this.#swap(next)
    for (const { name, failure } of changed) {
      next.log.info({ upstream: name }, failure ? 'upstream joined' : 'upstream changed')
    }
  }

  /** A gateway on a disk that cannot be written still serves. It only has no last good SDL at its next start. */
  async keepSdls(next: Generation): Promise<void> {
    try {
      await this.records.write(await sdlRecords(next, this.current, this.records))
    } catch (err) {
      next.log.warn({ err }, "cannot keep the subgraphs' SDLs")
    }
  }

  async #throughGate(
    recipe: Omit<Recipe, 'files'>,
    changed: readonly string[],
  ): Promise<{ next: Generation; warnings: Problem[] }> {
    const next = await compileGeneration({ ...recipe, files: this.current.files }, this.lasting).catch(
      (error: unknown) => {
        // The config's old warnings are no part of why a change is refused.
        throw error instanceof ConfigError
          ? new ConfigError(error.problems.filter(({ severity }) => severity === 'error'))
          : error
      },
    )
    const { refusals, warnings } = judge(this.current, next, changed)
    if (refusals.length > 0) await refuse(next, refusals)
    return { next, warnings }
  }

  #swap(next: Generation): void {
    const old = this.current
    this.current = next
    this.successor.serve(next)
    this.retirement.add(old, next)
  }
}

async function refuse(generation: Generation, problems: readonly Problem[]): Promise<never> {
  await generation.close()
  throw new ConfigError(problems)
}
