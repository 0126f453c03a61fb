import { type ASTNode, type DefinitionNode, isTypeDefinitionNode, Kind } from 'graphql'
import type { Site } from '../../core/options/site.ts'
import { formatPlace } from '../../core/problems.ts'
import { meaningOf, nameOf, ROOT_TYPES } from '../ast.ts'
import type { LazyPlace } from './model.ts'

/** Lets several imports have a type of one name, as long as they mean the same by it. */
export class SharedTypes {
  /** By the name of a type, or of a root field as `Query.name`. */
  readonly #known = new Map<string, { upstream: string; node: ASTNode; place: LazyPlace }>()

  /** An import's definitions, without those that an earlier one has. It reports those that differ. */
  admit(
    upstream: string,
    definitions: readonly DefinitionNode[],
    places: ReadonlyMap<string, LazyPlace>,
    site: Site,
  ): DefinitionNode[] {
    const isNew = (name: string, node: ASTNode): boolean => {
      const place = places.get(name) ?? (() => site.place)
      const earlier = this.#known.get(name)
      if (!earlier) this.#known.set(name, { upstream, node, place })
      else if (meaningOf(earlier.node) !== meaningOf(node)) {
        const theirs = `"${earlier.upstream}" at ${formatPlace(earlier.place())}`
        const message = `"${name}" of "${upstream}" differs from that of ${theirs}; give one of these upstreams a "prefix"`
        site.problems.error(place(), message)
      }
      return !earlier
    }

    return definitions.filter(isTypeDefinitionNode).flatMap((node) => {
      const name = nameOf(node)
      if (node.kind !== Kind.OBJECT_TYPE_DEFINITION || !ROOT_TYPES.includes(name)) return isNew(name, node) ? node : []
      const fields = node.fields?.filter((field) => isNew(`${name}.${nameOf(field)}`, field)) ?? []
      return fields.length > 0 ? { ...node, fields } : []
    })
  }
}
