import { type ASTNode, type DefinitionNode, type DirectiveDefinitionNode, Kind, visit } from 'graphql'
import { meaningOf, nameOf } from './ast.ts'
import { WEFT_DIRECTIVES } from './built-ins.ts'
import { isRequired } from './prune.ts'

// An SDL may declare a directive of its own under a name that is common enough for Weft to use it too. Such a directive
// goes by another name while the graph is read, so that nothing takes it for Weft's.

const FEDERATION_NAMES = ['key', 'shareable', 'requires', 'tag', 'inaccessible']
const COMMON_NAMES = [...FEDERATION_NAMES, 'example', 'invalidates', 'cost', 'listSize']
const PREFIX = 'weftOwn_'

/**
 * The names that these definitions take for themselves. A copy of Weft's declaration takes none. Nor, where the config
 * has a use for Federation's directives, does a declaration that takes the same arguments as one of those.
 */
export function ownDirectiveNames(definitions: readonly DefinitionNode[], usesFederation: boolean): Set<string> {
  const declared = definitions.filter((node) => node.kind === Kind.DIRECTIVE_DEFINITION)
  const own = declared.filter((node) => {
    const wefts = WEFT_DIRECTIVES.find((directive) => nameOf(directive) === nameOf(node))
    if (!wefts || !COMMON_NAMES.includes(nameOf(node)) || meaningOf(node) === meaningOf(wefts)) return false
    const isFederations = usesFederation && FEDERATION_NAMES.includes(nameOf(node))
    return !isFederations || !takesTheSame(node, wefts)
  })
  return new Set(own.map(nameOf))
}

function takesTheSame(one: DirectiveDefinitionNode, other: DirectiveDefinitionNode): boolean {
  const isServedBy = ({ arguments: args = [] }: DirectiveDefinitionNode, by: DirectiveDefinitionNode): boolean =>
    args.filter(isRequired).every((needed) => by.arguments?.some((given) => nameOf(given) === nameOf(needed)))
  return isServedBy(one, other) && isServedBy(other, one)
}

export function withOwnNamesSetApart<Node extends ASTNode>(node: Node, own: ReadonlySet<string>): Node {
  return own.size === 0 ? node : renameDirectives(node, (name) => (own.has(name) ? PREFIX + name : name))
}

export function withOwnNamesRestored<Node extends ASTNode>(node: Node): Node {
  return renameDirectives(node, asWritten)
}

/** A name, or a message that has one, as its author knows it. */
export function asWritten(text: string): string {
  return text.replaceAll(PREFIX, '')
}

function renameDirectives<Node extends ASTNode>(root: Node, rename: (name: string) => string): Node {
  const leave = <Named extends { name: { value: string } }>(node: Named): Named | undefined => {
    const value = rename(nameOf(node))
    return value === nameOf(node) ? undefined : { ...node, name: { ...node.name, value } }
  }
  return visit(root, { Directive: { leave }, DirectiveDefinition: { leave } })
}
