import type { Bff, Health, Upstream } from '../data/types.ts'

export const isTrouble = ({ level }: Health): boolean => level === 'failing' || level === 'warning'

export const isUpstream = (part: Bff | Upstream): part is Upstream => 'breaker' in part

/** The first sentence. */
export const headlineOf = ({ what }: Health): string => what.replace(/\.( .*)?$/s, '')

export const restOf = (health: Health): string => health.what.slice(headlineOf(health).length + 1).trim()

/** The worst first, in the order in which the gateway's own diagnosis takes them. */
export function troubledAmong<Part extends { health: Health }>(parts: readonly Part[]): Part[] {
  return ['failing', 'warning'].flatMap((level) => parts.filter(({ health }) => health.level === level))
}

/** What names a BFF or an upstream in a link. */
export function choiceOf(part: Bff | Upstream): Record<string, string> {
  return { [isUpstream(part) ? 'upstream' : 'bff']: part.name }
}
