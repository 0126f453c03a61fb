import type { Place } from '../../../core/problems.ts'
import { isFields, property } from '../../../core/values.ts'
import type { ParsedFile, Steps } from './parse-file.ts'

/** One file of a document. */
export interface DocumentFile extends ParsedFile {
  /** Its path from the main file, for which this is empty. It is the same wherever the document lies. */
  id: string
  /** The top of the file at a relative URL, or of this one for `''`. It throws an error that says why there is none. */
  open(url: string): Spot
}

/** Why an operation cannot be imported. */
export class CannotWork extends Error {}

const LONGEST_CHAIN = 100

/** A value in a document, which knows where it stands. There is one spot for each place, so spots can be compared. */
export class Spot {
  #children: Map<string, Spot> | undefined
  #target: Spot | CannotWork | undefined

  constructor(
    readonly value: unknown,
    readonly file: DocumentFile,
    readonly parent?: Spot,
    readonly key = '',
  ) {}

  get(key: string): unknown {
    return property(this.value, key)
  }

  /** The value under a key if it is text, and not blank. */
  text(key: string): string | undefined {
    const value = this.get(key)
    return typeof value === 'string' && value.trim() !== '' ? value : undefined
  }

  at(key: string): Spot {
    this.#children ??= new Map()
    const child = this.#children.get(key) ?? new Spot(this.get(key), this.file, this, key)
    this.#children.set(key, child)
    return child
  }

  /** What the map or list under a key holds. Anything else holds nothing. */
  under(key: string): Spot[] {
    const value = this.get(key)
    return typeof value === 'object' && value !== null ? Object.keys(value).map((name) => this.at(key).at(name)) : []
  }

  /** From the top of its file down to itself, without the top. */
  get trail(): Spot[] {
    return this.parent ? [...this.parent.trail, this] : []
  }

  get id(): string {
    return `${this.file.id}#${this.trail.map(({ key }) => `/${key.replaceAll('/', '~1')}`).join('')}`
  }

  get place(): Place {
    const steps: Steps = this.trail.map(({ key, parent }) => (Array.isArray(parent?.value) ? Number(key) : key))
    return this.file.locate(steps)
  }

  /** Where its `$ref` leads in one step, if it has one. */
  get target(): Spot | CannotWork | undefined {
    const reference = this.get('$ref')
    if (typeof reference === 'string') this.#target ??= this.lookUp(reference)
    return this.#target
  }

  /** Itself, or the end of its chain of `$ref`s. It throws `CannotWork`. */
  resolved(): Spot {
    let spot: Spot = this
    for (let steps = 0; steps < LONGEST_CHAIN; steps++) {
      const { target } = spot
      if (target instanceof CannotWork) throw target
      if (!target) return spot
      spot = target
    }
    throw new CannotWork(`the $ref "${this.get('$ref')}" leads round in a circle`)
  }

  lookUp(reference: string): Spot | CannotWork {
    const [url = '', fragment = ''] = reference.trim().split(/#(.*)/s)
    try {
      const top = this.file.open(url)
      const found = fragment === '' || fragment.startsWith('/') ? follow(top, fragment) : findAnchor(top, fragment)
      return found?.value === undefined ? new CannotWork(`the $ref "${reference}" leads nowhere`) : found
    } catch (error) {
      return new CannotWork(`the $ref "${reference}" leads nowhere: ${(error as Error).message}`)
    }
  }
}

/** A JSON Pointer in a URL should be percent-encoded, and often is not. */
function follow(top: Spot, pointer: string): Spot {
  let spot = top
  for (const step of pointer.split('/').slice(1).filter(Boolean)) {
    const written = step.replaceAll('~1', '/').replaceAll('~0', '~')
    const key = spot.get(written) === undefined ? decoded(written) : written
    const through = spot.get(key) === undefined ? spot.target : undefined
    spot = (through instanceof Spot ? through : spot).at(key)
  }
  return spot
}

export function decoded(text: string): string {
  try {
    return decodeURIComponent(text)
  } catch {
    return text
  }
}

function findAnchor(spot: Spot, name: string): Spot | undefined {
  if (spot.get('$anchor') === name) return spot
  for (const [key, value] of Object.entries(spot.value as object)) {
    const found = (isFields(value) || Array.isArray(value)) && findAnchor(spot.at(key), name)
    if (found) return found
  }
  return undefined
}
