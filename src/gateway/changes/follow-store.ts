import { StoreDown } from '../../store/store.ts'
import type { Succession } from './succession.ts'
import type { Turns } from './turns.ts'

const POLL_MS = 250
const AFTER_FAILURE_MS = 5000

/** Takes in what other replicas publish, until the function that this gives is called. */
export function followStore(succession: Succession, turns: Turns): () => void {
  let timer: NodeJS.Timeout | undefined = setTimeout(poll, POLL_MS).unref()

  async function poll(): Promise<void> {
    let pause = POLL_MS
    try {
      if (await succession.isBehindStore()) await turns.take(() => succession.followStore())
    } catch (err) {
      if (!timer) return
      if (!(err instanceof StoreDown)) {
        succession.current.log.error({ err }, 'cannot take in the published services')
        pause = AFTER_FAILURE_MS
      }
    }
    timer &&= setTimeout(poll, pause).unref()
  }

  return () => {
    clearTimeout(timer)
    timer = undefined
  }
}
