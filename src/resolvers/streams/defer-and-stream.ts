import type * as DeferStream from '@graphql-yoga/plugin-defer-stream'
import {
  type ASTNode,
  BREAK,
  type DefinitionNode,
  type DirectiveDefinitionNode,
  type DirectiveNode,
  type DocumentNode,
  GraphQLError,
  type GraphQLSchema,
  type InputValueDefinitionNode,
  Kind,
  type NameNode,
  OverlappingFieldsCanBeMergedRule,
  parse,
  print,
  type ValidationRule,
  validate,
  visit,
} from 'graphql'
import { lazily } from '../../core/lazy.ts'
import { documentOf, nameNode, nameOf } from '../../schema/ast.ts'

const plugin = lazily<typeof DeferStream>('@graphql-yoga/plugin-defer-stream')

const DECLARATIONS = parse(
  `"Sends this fragment after the rest, to a client that takes a stream."
  directive @defer(if: Boolean! = true, label: String) on FRAGMENT_SPREAD | INLINE_FRAGMENT

  "Sends this list's items one by one, to a client that takes a stream."
  directive @stream(if: Boolean! = true, label: String, initialCount: Int = 0) on FIELD`,
  { noLocation: true },
).definitions.filter((node) => node.kind === Kind.DIRECTIVE_DEFINITION)

export const INCREMENTAL_DIRECTIVES = DECLARATIONS.map(nameOf)

/** An SDL that has taken one of these names for something else gets neither. */
export function withDeferAndStream(document: DocumentNode): DocumentNode {
  const declared = document.definitions.filter((node) => node.kind === Kind.DIRECTIVE_DEFINITION)
  const namesakes: DefinitionNode[] = declared.filter((node) => INCREMENTAL_DIRECTIVES.includes(nameOf(node)))
  if (declared.some(isAnotherThing)) return document
  return documentOf([...document.definitions.filter((node) => !namesakes.includes(node)), ...DECLARATIONS])
}

function isAnotherThing(node: DirectiveDefinitionNode): boolean {
  const usual = DECLARATIONS.find((declaration) => nameOf(declaration) === nameOf(node))
  const fitsIn = (list: 'locations' | 'arguments'): boolean =>
    (node[list] ?? []).every((part) => usual?.[list]?.some((other) => textOf(other) === textOf(part)))
  return usual !== undefined && !(fitsIn('locations') && fitsIn('arguments'))
}

function textOf(node: NameNode | InputValueDefinitionNode): string {
  return node.kind === Kind.NAME ? node.value : nameOf(node)
}

export function usesDeferOrStream(document: DocumentNode, schema: GraphQLSchema): boolean {
  if (schema.getDirective('defer')?.astNode !== DECLARATIONS[0]) return false
  let isUsed = false
  visit(document, {
    Directive(node) {
      isUsed = INCREMENTAL_DIRECTIVES.includes(nameOf(node))
      return isUsed ? BREAK : false
    },
  })
  return isUsed
}

/** For a client that gets one whole result. */
export function withoutDeferAndStream(document: DocumentNode): DocumentNode {
  return visit(document, { Directive: (node) => (INCREMENTAL_DIRECTIVES.includes(nameOf(node)) ? null : false) })
}

function streamOf(node: ASTNode): DirectiveNode | undefined {
  return node.kind === Kind.FIELD ? node.directives?.find((directive) => nameOf(directive) === 'stream') : undefined
}

/** Fields that merge must agree on `@stream`. It is made an argument, so that graphql-js's own rule compares it. */
const SameStreamRule: ValidationRule = (context) => ({
  Document(document) {
    const withArguments = visit(document, {
      Field(node) {
        const given = streamOf(node)?.arguments?.map((argument) => print(argument))
        if (!given) return undefined
        const value = { kind: Kind.STRING, value: given.sort().join() }
        return {
          ...node,
          arguments: [...(node.arguments ?? []), { kind: Kind.ARGUMENT, name: nameNode('@stream'), value }],
        }
      },
    })
    if (withArguments === document) return false
    const conflicts = validate(context.getSchema(), withArguments, [OverlappingFieldsCanBeMergedRule], { maxErrors: 1 })
    const nodes = conflicts.find((conflict) => conflict.nodes?.some(streamOf))?.nodes
    if (nodes)
      context.reportError(
        new GraphQLError('Fields of one name must have the same arguments and the same @stream.', { nodes }),
      )
    return false
  },
})

/** The rules of Yoga's plugin, but for its copy of the rule on overlapping fields, which has no bound on its time. */
export function incrementalRules(): ValidationRule[] {
  const rules: ValidationRule[] = []
  const addValidationRule = (rule: ValidationRule): void => void rules.push(rule)
  plugin()
    .useDeferStream()
    .onValidate?.({ params: {}, addValidationRule } as never)
  return [...rules.filter(({ name }) => name !== 'OverlappingFieldsCanBeMergedRule'), SameStreamRule]
}
