import { messageOf } from '../../core/errors.ts'
import { askSdl } from '../../upstreams/graphql/ask-sdl.ts'
import type { Generation } from '../generation.ts'

/** A subgraph that is away is asked this often, whether or not the last question still hangs. */
const WHILE_AWAY_MS = 1000
const TICK_MS = 250

interface State {
  askedAt: number
  /** When the question was put whose answer counts. */
  heardAt: number
  isAway: boolean
  /** The last SDL that was offered, and to which generation. A refusal is not repeated until one of them changes. */
  offered?: { text: string; to: WeakRef<Generation> }
}

/** Asks subgraphs for their SDL from time to time, and hands each one that has changed to `adopt`. */
export function refreshSdls(
  current: () => Generation,
  adopt: (key: string, text: string) => Promise<void>,
): { stop(): void } {
  const states = new Map<string, State>()
  let isStopped = false

  async function ask({ upstream, key }: Generation['asked'][number], state: State): Promise<void> {
    const { askedAt } = state
    const text = await askSdl(upstream, upstream.subgraph?.timeout ?? 0).catch(() => undefined)
    if (askedAt < state.heardAt || isStopped) return
    state.isAway = text === undefined
    if (text === undefined) return
    state.heardAt = askedAt

    const generation = current()
    const isInUse = generation.asked.some((one) => one.key === key && one.text === text)
    if (isInUse || (state.offered?.text === text && state.offered.to.deref() === generation)) return
    state.offered = { text, to: new WeakRef(generation) }
    await adopt(key, text).catch((error: unknown) => {
      generation.log.error(
        { upstream: upstream.name, problems: messageOf(error).split('\n') },
        "a subgraph's new SDL was refused",
      )
    })
  }

  function tick(): void {
    const { asked } = current()
    const now = performance.now()
    for (const key of states.keys()) if (!asked.some((one) => one.key === key)) states.delete(key)
    for (const one of asked) {
      // Where the load passed over what the service says now, asking soon puts the reason in the log.
      const state = states.get(one.key) ?? {
        askedAt: now,
        heardAt: 0,
        isAway: one.failure !== undefined || one.isPassedOver === true,
      }
      states.set(one.key, state)
      const usual = one.upstream.subgraph?.refresh ?? 0
      if (now - state.askedAt < (state.isAway ? Math.min(WHILE_AWAY_MS, usual) : usual)) continue
      state.askedAt = now
      void ask(one, state)
    }
  }

  const timer = setInterval(tick, TICK_MS).unref()
  return {
    stop() {
      isStopped = true
      clearInterval(timer)
    },
  }
}
