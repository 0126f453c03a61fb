import { type DocumentNode, print } from 'graphql'
import { digest } from '../../core/digest.ts'
import { operationsOf, withFragments } from './definitions.ts'
import { withoutTypenames } from './typenames.ts'

/** Tells an app's own operations from others, whatever its client does to layout, fragments' order and `__typename`. */
export class Safelist {
  readonly #fingerprints: ReadonlySet<string>

  constructor(shipped: readonly DocumentNode[]) {
    this.#fingerprints = new Set(shipped.flatMap(fingerprintsOf))
  }

  /** Nothing may stand beside the operations and their fragments, since its validation would tell of the schema. */
  allows(document: DocumentNode): boolean {
    const operations = operationsOf(document)
    // Each is printed with its fragments, so the work must end at the first that is repeated or not known.
    if (new Set(operations.map(({ name }) => name?.value)).size < operations.length) return false
    if (!operations.every((one) => this.#fingerprints.has(fingerprintOf(withFragments([one], document))))) return false
    return withFragments(operations, document).definitions.length === document.definitions.length
  }
}

function fingerprintsOf(document: DocumentNode): string[] {
  return operationsOf(document).map((operation) => fingerprintOf(withFragments([operation], document)))
}

function fingerprintOf(document: DocumentNode): string {
  return digest(print(withoutTypenames(document)))
}
