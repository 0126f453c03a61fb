import type * as DeferStream from '@graphql-yoga/plugin-defer-stream'
import { BREAK, type DocumentNode, Kind, parse, type ValidationRule, visit } from 'graphql'
import { lazily } from '../../core/lazy.ts'
import { documentOf, nameOf } from '../../schema/ast.ts'

const plugin = lazily<typeof DeferStream>('@graphql-yoga/plugin-defer-stream')

const DECLARATIONS = parse(
  `"Sends this fragment after the rest, to a client that takes a stream."
  directive @defer(if: Boolean! = true, label: String) on FRAGMENT_SPREAD | INLINE_FRAGMENT

  "Sends this list's items one by one, to a client that takes a stream."
  directive @stream(if: Boolean! = true, label: String, initialCount: Int = 0) on FIELD`,
  { noLocation: true },
).definitions.filter((node) => node.kind === Kind.DIRECTIVE_DEFINITION)

export const INCREMENTAL_DIRECTIVES = DECLARATIONS.map(nameOf)

export function withDeferAndStream({ definitions }: DocumentNode): DocumentNode {
  const others = definitions.filter(
    (node) => node.kind !== Kind.DIRECTIVE_DEFINITION || !INCREMENTAL_DIRECTIVES.includes(nameOf(node)),
  )
  return documentOf([...others, ...DECLARATIONS])
}

export function usesDeferOrStream(document: DocumentNode): boolean {
  let isUsed = false
  visit(document, {
    Directive(node) {
      isUsed = INCREMENTAL_DIRECTIVES.includes(nameOf(node))
      return isUsed ? BREAK : false
    },
  })
  return isUsed
}

/** The rules of Yoga's plugin, but for its copy of the rule on overlapping fields, which has no bound on its time. */
export function incrementalRules(): ValidationRule[] {
  const rules: ValidationRule[] = []
  const addValidationRule = (rule: ValidationRule): void => void rules.push(rule)
  plugin()
    .useDeferStream()
    .onValidate?.({ params: {}, addValidationRule } as never)
  return rules.filter(({ name }) => name !== 'OverlappingFieldsCanBeMergedRule')
}
