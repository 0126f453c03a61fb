import {
  type ASTNode,
  type DefinitionNode,
  type DocumentNode,
  type GraphQLError,
  getEnterLeaveForKind,
  isTypeDefinitionNode,
  isTypeExtensionNode,
  Kind,
  specifiedDirectives,
  specifiedScalarTypes,
  type TypeDefinitionNode,
  type TypeExtensionNode,
  visit,
} from 'graphql'
import { KnownArgumentNamesOnDirectivesRule } from 'graphql/validation/rules/KnownArgumentNamesRule.js'
import { specifiedSDLRules } from 'graphql/validation/specifiedRules.js'
import type { SDLValidationRule } from 'graphql/validation/ValidationContext.js'
import { validateSDL } from 'graphql/validation/validate.js'
import { unknownName } from '../core/nearest.ts'
import type { Site } from '../core/options/site.ts'
import { formatPlace } from '../core/problems.ts'
import { siteOf } from './applied.ts'
import { asDefinition, documentOf, joinParts, meaningOf, nameNode, nameOf, ROOT_TYPES, typesOf } from './ast.ts'
import { isWeftDirective, WEFT_DIRECTIVES, WEFT_SCALARS } from './built-ins.ts'
import { checkFederationDirectives } from './entity-keys.ts'
import { placeOfError, placeOfNode } from './graphql-files.ts'
import { inheritDirectives } from './inherit.ts'
import { asWritten } from './own-directives.ts'
import { withoutUsesOf } from './prune.ts'

/** The SDL of the config and of its services, with one definition for each type. */
export interface LocalSdl {
  document: DocumentNode
  /** The subgraphs' types to which it only adds fields. */
  extended: ReadonlySet<string>
}

export const LEFT_OUT = 'is unknown while an upstream is away, so this is left out'

/** What the local SDL may rely on. */
export interface Elsewhere {
  /** The names of the subgraphs' types. */
  types: ReadonlySet<string>
  /** Whether a subgraph is away, so that a name which nobody has may be one of its. */
  isIncomplete: boolean
}

/** Mistakes are reported, and patched over where they can be, so that the search for others can go on. */
export function localSdl(written: readonly DefinitionNode[], elsewhere: Elsewhere, site: Site): LocalSdl {
  const defined = new Set(written.filter(isTypeDefinitionNode).map(nameOf))
  const available = elsewhere.isIncomplete ? withoutWhatIsAway(written, elsewhere, site) : written
  const merged = mergeTypes(available, new Set([...defined, ...elsewhere.types]), site)
  const document = documentOf([...merged, ...WEFT_SCALARS.filter((scalar) => !defined.has(nameOf(scalar)))])
  const isExtended = (name: string): boolean => !defined.has(name) && !ROOT_TYPES.includes(name)
  const extended = new Set([...typesOf(documentOf(merged)).keys()].filter(isExtended))

  reportMistakes(document, elsewhere, site)
  checkFederationDirectives(document, extended, site.loading)
  return { document: inheritDirectives(withStandInTypes(document, elsewhere)), extended }
}

function knownTypes(document: DocumentNode, elsewhere: Elsewhere): Set<string> {
  return new Set([...specifiedScalarTypes.map(({ name }) => name), ...typesOf(document).keys(), ...elsewhere.types])
}

function withoutWhatIsAway(written: readonly DefinitionNode[], elsewhere: Elsewhere, site: Site): DefinitionNode[] {
  const known = new Set([...knownTypes(documentOf([...written, ...WEFT_SCALARS]), elsewhere), ...ROOT_TYPES])
  const away = new Set<string>()
  const isAway = (node: ASTNode & { name: { value: string } }): boolean => {
    if (known.has(nameOf(node))) return false
    siteOf(node, site.loading).warn(`the type "${nameOf(node)}" ${LEFT_OUT}`)
    away.add(nameOf(node))
    return true
  }
  const left = documentOf(written.filter((node) => !isTypeExtensionNode(node) || !isAway(node)))
  visit(left, { NamedType: (node) => void isAway(node) })
  return [...withoutUsesOf(away, left, 'Query').definitions]
}

/** Several files may each have a part of one type, such as `Query`, with or without `extend`. */
function mergeTypes(definitions: readonly DefinitionNode[], known: ReadonlySet<string>, site: Site): DefinitionNode[] {
  const types = new Map<string, TypeDefinitionNode>()
  const others: DefinitionNode[] = []
  for (const node of definitions) {
    if (!isTypeDefinitionNode(node) && !isTypeExtensionNode(node)) {
      others.push(node)
      continue
    }
    const name = node.name.value
    const part = asDefinition(node)
    const earlier = types.get(name)
    const place = placeOfNode(node.name) ?? site.place
    if (!known.has(name) && !ROOT_TYPES.includes(name)) site.problems.error(place, unknownName('type', name, known))
    else if (!earlier) types.set(name, part)
    else if (isRepeated(node, definitions)) continue
    else if (earlier.kind === part.kind) types.set(name, joinParts(earlier, part))
    else site.problems.error(place, `"${name}" is already defined as another kind of type`)
  }
  return [...others, ...types.values()]
}

/** The saved imports of two upstreams may have a type in common. */
function isRepeated(node: TypeDefinitionNode | TypeExtensionNode, all: readonly DefinitionNode[]): boolean {
  if (!isTypeDefinitionNode(node) || ROOT_TYPES.includes(nameOf(node))) return false
  const first = all.find((other) => isTypeDefinitionNode(other) && nameOf(other) === nameOf(node))
  return first !== node && first?.loc?.source !== node.loc?.source && meaningOf(first ?? node) === meaningOf(node)
}

/** The arguments of Weft's directives are checked where they are read, with better messages. */
const OthersArgumentsRule: SDLValidationRule = (context) => {
  const check = getEnterLeaveForKind(KnownArgumentNamesOnDirectivesRule(context), Kind.DIRECTIVE).enter
  return { Directive: (node, ...where) => (isWeftDirective(nameOf(node)) ? false : check?.(node, ...where)) }
}

const SDL_RULES = specifiedSDLRules.map((rule) =>
  rule === KnownArgumentNamesOnDirectivesRule ? OthersArgumentsRule : rule,
)

function reportMistakes(document: DocumentNode, elsewhere: Elsewhere, site: Site): void {
  const bare = WEFT_DIRECTIVES.map((node) => ({ ...node, arguments: [] }))
  const own = typesOf(document)
  const theirs = [...elsewhere.types].filter((name) => !own.has(name) && !ROOT_TYPES.includes(name)).map(standIn)
  const definitions = [...document.definitions, ...bare, ...theirs]
  const directives = definitions.filter((node) => node.kind === Kind.DIRECTIVE_DEFINITION)
  const known = [...directives.map(({ name }) => name.value), ...specifiedDirectives.map(({ name }) => name)]

  for (const error of validateSDL({ ...document, definitions }, undefined, SDL_RULES)) {
    site.problems.error(placeOfError(error, site.place), asWritten(explain(error, known)) + clashWith(error))
  }
}

/** Two files that define the same are often two teams'. */
function clashWith({ nodes = [] }: GraphQLError): string {
  const [first, second] = nodes.map(placeOfNode)
  if (!first || !second || first.file === second.file) return ''
  const isImported = [first, second].some(({ file }) => file.startsWith('<import of '))
  const remedy = isImported ? 'rename one, or take it out of "expose"' : 'rename or remove one'
  return ` It is also at ${formatPlace(first)}; ${remedy}.`
}

function standIn(name: string): TypeDefinitionNode {
  return { kind: Kind.SCALAR_TYPE_DEFINITION, name: nameNode(name) }
}

function explain({ message }: GraphQLError, directives: readonly string[]): string {
  const [, unknown] = /^Unknown directive "@(\w+)"/.exec(message) ?? []
  return unknown
    ? unknownName(
        'directive',
        `@${unknown}`,
        directives.map((name) => `@${name}`),
      )
    : message
}

/** Declares each unknown type as a scalar. It has been reported, and would otherwise keep a schema from being built. */
function withStandInTypes(document: DocumentNode, elsewhere: Elsewhere): DocumentNode {
  const known = knownTypes(document, elsewhere)
  const standIns: TypeDefinitionNode[] = []
  const patched = visit(document, {
    NamedType({ name }, _key, parent): ASTNode | null | undefined {
      if (known.has(name.value)) return undefined
      // A scalar can be neither a member of a union nor an interface.
      if (Array.isArray(parent)) return null
      standIns.push({ kind: Kind.SCALAR_TYPE_DEFINITION, name })
      return undefined
    },
  })
  return { ...patched, definitions: [...patched.definitions, ...standIns] }
}
