import { hash } from 'node:crypto'

/** A whole number that looks random, and depends on `parts` alone. */
export function seedOf(...parts: (string | number)[]): number {
  return Number.parseInt(hexOf(...parts).slice(0, 12), 16)
}

export function hexOf(...parts: (string | number)[]): string {
  return hash('sha256', parts.join('\0'), 'hex')
}

/** A whole number from `min` to `max`. */
export function between(min: number, max: number, seed: number): number {
  return min + (seed % (max - min + 1))
}

/** Seeds that follow each other pick different choices, until all have had their turn. */
export function pick<Choice>(choices: readonly Choice[], seed: number): Choice | undefined {
  return choices[seed % choices.length]
}
