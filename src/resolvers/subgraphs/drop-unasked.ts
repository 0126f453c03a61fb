import { Kind, type SelectionSetNode } from 'graphql'
import { isFields } from '../../core/values.ts'
import { keyOf } from './shown-operation.ts'

/** The response keys of a selection, each with those below it. A leaf has none. */
type Asked = Map<string, Asked>

/**
 * Deletes from a subgraph's data what it was not asked for. Stitching merges whole objects, so that could take the place
 * of another service's field. The selection has no fragment spread, since stitching is shown none.
 */
export function dropUnasked(data: unknown, selectionSet: SelectionSetNode): void {
  keepOnly(collect(selectionSet, new Map()), data)
}

function collect(selectionSet: SelectionSetNode | undefined, asked: Asked): Asked {
  for (const node of selectionSet?.selections ?? []) {
    if (node.kind === Kind.INLINE_FRAGMENT) collect(node.selectionSet, asked)
    if (node.kind === Kind.FIELD)
      asked.set(keyOf(node), collect(node.selectionSet, asked.get(keyOf(node)) ?? new Map()))
  }
  return asked
}

function keepOnly(asked: Asked, value: unknown): void {
  if (asked.size === 0 || value instanceof Error) return
  if (Array.isArray(value)) for (const item of value) keepOnly(asked, item)
  if (!isFields(value)) return
  for (const [key, inner] of Object.entries(value)) {
    const below = asked.get(key)
    if (below) keepOnly(below, inner)
    else delete value[key]
  }
}
