import {
  type DocumentNode,
  GraphQLIncludeDirective,
  GraphQLSkipDirective,
  getDirectiveValues,
  type SelectionNode,
  visit,
} from 'graphql'
import type { Fields } from '../../core/values.ts'

/**
 * A document without what `@skip` and `@include` leave out, and without those directives. The compiler gets them wrong
 * in places, and stitching takes a skipped key for one that it has. A document with neither is returned as it is.
 */
export function withConditionsDecided(document: DocumentNode, variables: Fields): DocumentNode {
  function dropIfSkipped(node: SelectionNode): null | undefined {
    try {
      const isSkipped = getDirectiveValues(GraphQLSkipDirective, node, variables)?.if === true
      const isExcluded = getDirectiveValues(GraphQLIncludeDirective, node, variables)?.if === false
      return isSkipped || isExcluded ? null : undefined
    } catch {
      // A null, which the interpreter reports when it gets here.
      return null
    }
  }
  return visit(document, {
    Field: dropIfSkipped,
    InlineFragment: dropIfSkipped,
    FragmentSpread: dropIfSkipped,
    Directive: ({ name }) => (name.value === 'skip' || name.value === 'include' ? null : undefined),
  })
}
