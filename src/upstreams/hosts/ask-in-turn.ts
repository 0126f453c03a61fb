import type { Host } from './host.ts'
import type { Target } from './options.ts'

const MOST_ASKED = 4

/** Always the same order, so that a canary's description does not come and go with each question. */
export function heaviestFirst(targets: readonly Target[]): Target[] {
  return targets.filter(({ weight }) => weight > 0).sort((a, b) => b.weight - a.weight)
}

/** The same for hosts, with those that are out at the end. */
export function inOrderOfAsking(hosts: readonly Host[]): Host[] {
  return [...hosts].sort((a, b) => Number(a.isOut) - Number(b.isOut) || b.target.weight - a.target.weight)
}

/**
 * Puts a question of the gateway's own to one host after another, within `timeout` in all. Each but the last has half
 * of the time that is left. If none answers, it rejects as the first did.
 */
export async function askInTurn<Asked>(
  hosts: readonly Asked[],
  timeout: number,
  ask: (host: Asked, timeout: number) => Promise<string>,
): Promise<string> {
  const endsAt = performance.now() + timeout
  const asked = hosts.slice(0, MOST_ASKED)
  const failures: unknown[] = []
  for (const host of asked) {
    const left = endsAt - performance.now()
    try {
      return await ask(host, Math.max(1, Math.ceil(host === asked.at(-1) ? left : left / 2)))
    } catch (error) {
      failures.push(error)
    }
  }
  throw failures[0]
}
