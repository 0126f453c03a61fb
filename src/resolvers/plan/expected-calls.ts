import type { Binding } from '../../schema/binding.ts'
import type { FieldDescription } from '../../schema/graph.ts'
import { REFERENCE_FIELD } from '../../schema/reference.ts'

/** A call that an operation makes, if nothing is cached, refused or missing. */
export interface ExpectedCall {
  /** From 1. A call waits for one of the round before, and for none of its own round. */
  round: number
  /** `undefined` for a resolver in code, whose calls cannot be foreseen. */
  upstream: string | undefined
  what: string
  times: 'once' | 'batched' | 'for each item'
  /** The paths of the fields that it serves. */
  fields: string[]
}

/** When a value arrives. */
export interface Moment {
  round: number
  /** Stands for the call that brings it. Keys are batched only if they arrive together. */
  cause: number
}

/** The objects at one path of a response. */
export interface Position extends Moment {
  /** Who gave them. `undefined` for the root. */
  service: string | undefined
  isInList: boolean
  path: string
  /** The same for the same objects under another alias. */
  objects: number
}

export function later(one: Moment, other: Moment): Moment {
  return other.round > one.round ? other : one
}

/** The calls of one operation, with those that the gateway makes as one listed once. */
export class CallList {
  readonly #calls = new Map<number, ExpectedCall>()
  readonly #numbers = new Map<string, number>()
  #writes = 0

  constructor(private readonly isCoded: (coordinate: string) => boolean) {}

  byRound(): ExpectedCall[] {
    return [...this.#calls.values()].sort((a, b) => a.round - b.round)
  }

  /** A mutation's field waits for all that came before it, and shares no call with that. */
  nextWrite(): Moment {
    this.#writes++
    const made = this.byRound().filter(({ upstream }) => upstream !== undefined)
    return { round: made.at(-1)?.round ?? 0, cause: 0 }
  }

  /** A short name for a text, so that identities that are made of others do not grow with their depth. */
  numberOf(text: string): number {
    const number = this.#numbers.get(text) ?? this.#numbers.size + 1
    this.#numbers.set(text, number)
    return number
  }

  /** Calls with one `identity` are made as one. It tells when the reply arrives. */
  add(call: Omit<ExpectedCall, 'round'>, identity: string, start: Moment): Moment {
    const cause = this.numberOf(`${this.#writes} ${identity}`)
    const known = this.#calls.get(cause)
    const round = Math.min(start.round + 1, known?.round ?? Number.POSITIVE_INFINITY)
    const fields = [...new Set([...(known?.fields ?? []), ...call.fields])]
    this.#calls.set(cause, { ...call, round, fields })
    return later({ round, cause }, { round: start.round, cause: start.cause })
  }

  /** Adds the call that a field of the local SDL makes, if any, and tells when its value arrives. */
  addField({ parentType, field, binding }: FieldDescription, args: string, parent: Position, path: string): Moment {
    const coordinate = `${parentType}.${field.name}`
    const fields = [path]
    const times = parent.isInList ? 'for each item' : 'once'
    if (this.isCoded(coordinate)) {
      const what = field.name === REFERENCE_FIELD ? `${parentType}.__resolveReference` : coordinate
      this.add({ upstream: undefined, what, times, fields }, `code ${coordinate} ${path}`, parent)
    } else if (binding) {
      const call = { upstream: binding.upstream.name, what: binding.summary, fields }
      const asked = `${binding.batch?.signature ?? coordinate}${args}`
      if (!binding.options.read) return this.add({ ...call, times }, `write ${coordinate} ${path}`, parent)
      if (differsByParent(binding)) return this.add({ ...call, times }, `${asked} of ${parent.objects}`, parent)
      if (binding.batch) return this.add({ ...call, times: 'batched' }, `${asked} after ${parent.cause}`, parent)
      return this.add({ ...call, times: 'once' }, asked, parent)
    }
    return { round: parent.round, cause: parent.cause }
  }
}

/** A batch does too, if it has one call for each key, or if it sends more of a parent than its key. */
function differsByParent({ references }: Binding): boolean {
  return references.some(({ scope }) => scope === 'parent' || scope === 'key')
}
