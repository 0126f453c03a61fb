import {
  type ASTNode,
  type DefinitionNode,
  type DocumentNode,
  type GraphQLError,
  isExecutableDefinitionNode,
  isTypeDefinitionNode,
  isTypeExtensionNode,
  Kind,
  specifiedDirectives,
  specifiedScalarTypes,
  type TypeDefinitionNode,
  type TypeExtensionNode,
  visit,
} from 'graphql'
import { validateSDL } from 'graphql/validation/validate.js'
import { findFiles } from '../core/files.ts'
import { unknownName } from '../core/nearest.ts'
import type { Site } from '../core/options/site.ts'
import { property } from '../core/values.ts'
import { isWeftDirective, WEFT_DIRECTIVES, WEFT_SCALARS } from './built-ins.ts'
import { placeOfError, placeOfNode, readGraphqlFile } from './graphql-files.ts'
import { inheritDirectives } from './inherit.ts'

const ROOT_TYPES = ['Query', 'Mutation']

/**
 * Reads the schema's files into one document with one definition for each type. Mistakes are reported, and where they
 * can be patched over, the document is still returned so that the search for others can go on.
 */
export function readSdl(patterns: readonly string[], site: Site): DocumentNode | undefined {
  const sites = new Map(patterns.flatMap((pattern, at) => findFiles(pattern, site.at(at)).map((path) => [path, at])))
  const files = [...sites].map(([path, at]) => readGraphqlFile(path, site.at(at)))
  if (files.includes(undefined) || (patterns.length > 0 && files.length === 0)) return undefined

  const written = files.flatMap((file) => file?.definitions ?? []).filter((node) => isWanted(node, site))
  const definitions = mergeTypes(written, site)
  const declared = new Set(definitions.filter(isTypeDefinitionNode).map(({ name }) => name.value))
  definitions.push(...WEFT_SCALARS.filter(({ name }) => !declared.has(name.value)))

  const document: DocumentNode = { kind: Kind.DOCUMENT, definitions }
  reportMistakes(document, site)
  return inheritDirectives(withStandInTypes(document))
}

/** People paste Weft's directives into a schema for their editor's sake. */
function isWanted(node: DefinitionNode, site: Site): boolean {
  if (isExecutableDefinitionNode(node)) {
    site.problems.error(
      placeOfNode(node) ?? site.place,
      'a schema file holds types; list operations under "operations"',
    )
    return false
  }
  return node.kind !== Kind.DIRECTIVE_DEFINITION || !isWeftDirective(node.name.value)
}

/** Several files may each have a part of one type, such as `Query`, with or without `extend`. */
function mergeTypes(definitions: readonly DefinitionNode[], site: Site): DefinitionNode[] {
  const defined = new Set(definitions.filter(isTypeDefinitionNode).map(({ name }) => name.value))
  const types = new Map<string, TypeDefinitionNode>()
  const others: DefinitionNode[] = []
  for (const node of definitions) {
    if (!isTypeDefinitionNode(node) && !isTypeExtensionNode(node)) {
      others.push(node)
      continue
    }
    const name = node.name.value
    const part = { ...node, kind: node.kind.replace('Extension', 'Definition') } as TypeDefinitionNode
    const earlier = types.get(name)
    const place = placeOfNode(node.name) ?? site.place
    if (!defined.has(name) && !ROOT_TYPES.includes(name)) site.problems.error(place, unknownName('type', name, defined))
    else if (!earlier) types.set(name, part)
    else if (earlier.kind === part.kind) types.set(name, joinParts(earlier, part))
    else site.problems.error(place, `"${name}" is already defined as another kind of type`)
  }
  return [...others, ...types.values()]
}

function joinParts(first: TypeDefinitionNode, second: TypeDefinitionNode | TypeExtensionNode): TypeDefinitionNode {
  const lists = ['directives', 'interfaces', 'fields', 'values', 'types']
    .filter((name) => name in first)
    .map((name) => [name, [property(first, name) ?? [], property(second, name) ?? []].flat()])
  return { ...first, description: first.description ?? property(second, 'description'), ...Object.fromEntries(lists) }
}

function reportMistakes(document: DocumentNode, site: Site): void {
  // The arguments of Weft's directives are checked where they are read, with better messages.
  const bare = WEFT_DIRECTIVES.map((node) => ({ ...node, arguments: [] }))
  const definitions = [...document.definitions, ...bare]
  const directives = definitions.filter((node) => node.kind === Kind.DIRECTIVE_DEFINITION)
  const known = [...directives.map(({ name }) => name.value), ...specifiedDirectives.map(({ name }) => name)]

  for (const error of validateSDL({ ...document, definitions })) {
    const [, directive = ''] = /^Unknown argument .* on directive "@(\w+)"/.exec(error.message) ?? []
    if (!isWeftDirective(directive)) site.problems.error(placeOfError(error, site.place), explain(error, known))
  }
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
function withStandInTypes(document: DocumentNode): DocumentNode {
  const known = new Set(specifiedScalarTypes.map(({ name }) => name))
  for (const node of document.definitions) if (isTypeDefinitionNode(node)) known.add(node.name.value)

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
