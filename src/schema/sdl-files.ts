import {
  type DefinitionNode,
  isExecutableDefinitionNode,
  isTypeDefinitionNode,
  isTypeExtensionNode,
  Kind,
  type TypeDefinitionNode,
  type TypeExtensionNode,
} from 'graphql'
import { findFiles } from '../core/files.ts'
import type { Site } from '../core/options/site.ts'
import { formatPlace } from '../core/problems.ts'
import { siteOf } from './applied.ts'
import { nameOf, ROOT_TYPES } from './ast.ts'
import { isWeftDirective } from './built-ins.ts'
import { placeOfNode, readGraphqlFile } from './graphql-files.ts'
import { ownDirectiveNames, withOwnNamesSetApart } from './own-directives.ts'

/** What the files under one `schema` key define, or `undefined` where one of them cannot be read. */
export function readSdlFiles(
  patterns: readonly string[],
  site: Site,
  usesFederation: boolean,
): DefinitionNode[] | undefined {
  const sites = new Map(patterns.flatMap((pattern, at) => findFiles(pattern, site.at(at)).map((path) => [path, at])))
  const files = [...sites].map(([path, at]) => readGraphqlFile(path, site.at(at)))
  if (files.includes(undefined) || (patterns.length > 0 && files.length === 0)) return undefined
  const definitions = files.flatMap((file) => file?.definitions ?? [])
  const own = ownDirectiveNames(definitions, usesFederation)
  if (own.has('inaccessible')) warnOfOwnInaccessible(definitions, site)
  return definitions.map((node) => withOwnNamesSetApart(node, own)).filter((node) => isWanted(node, site))
}

function warnOfOwnInaccessible(definitions: readonly DefinitionNode[], { loading }: Site): void {
  const node = definitions.find((one) => one.kind === Kind.DIRECTIVE_DEFINITION && nameOf(one) === 'inaccessible')
  siteOf(node, loading).warn("this @inaccessible is the schema's own, and hides nothing; remove it to get Weft's")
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

/**
 * A service may add to a type that is not its own, but not change how the rest of it works. `others` is the SDL of the
 * config and of every other service, and `owned` that of the config alone.
 */
export function checkServiceSdl(
  own: readonly DefinitionNode[],
  { others, owned }: { others: readonly DefinitionNode[]; owned: readonly DefinitionNode[] },
  { loading }: Site,
): void {
  const definedIn = (definitions: readonly DefinitionNode[]): Set<string> =>
    new Set(definitions.filter(isTypeDefinitionNode).map(nameOf))
  const [mine, theirs] = [definedIn(own), definedIn([...others, ...owned])]
  const ofTheConfig = new Set(
    owned.filter((node) => isTypeDefinitionNode(node) || isTypeExtensionNode(node)).map(nameOf),
  )

  for (const node of own) {
    if (node.kind === Kind.SCHEMA_DEFINITION || node.kind === Kind.SCHEMA_EXTENSION) {
      siteOf(node, loading).error('a service cannot rename the root types; call them Query, Mutation and Subscription')
    }
    if (!isTypeDefinitionNode(node) && !isTypeExtensionNode(node)) continue
    const name = nameOf(node)
    const isRedefined = isTypeDefinitionNode(node) && theirs.has(name) && node.kind !== Kind.SCALAR_TYPE_DEFINITION
    if (isRedefined && !ROOT_TYPES.includes(name)) {
      const other = placeOfNode(
        [...owned, ...others].filter(isTypeDefinitionNode).find((type) => nameOf(type) === name),
      )
      const where = other ? ` at ${formatPlace(other)}` : ''
      siteOf(node.name, loading).error(
        `"${name}" is also defined${where}; choose another name, or add to it with "extend"`,
      )
      continue
    }
    const isOwn = mine.has(name) && !theirs.has(name) && !ofTheConfig.has(name) && !ROOT_TYPES.includes(name)
    const change = isOwn ? undefined : changeIn(node, theirs.has(name))
    if (change) {
      siteOf(change, loading).error(`"${name}" is not this service's alone, so it may only add fields or members to it`)
    }
  }
}

function changeIn(node: TypeDefinitionNode | TypeExtensionNode, isLocal: boolean): Parameters<typeof siteOf>[0] {
  const isInterface = node.kind === Kind.INTERFACE_TYPE_DEFINITION || node.kind === Kind.INTERFACE_TYPE_EXTENSION
  if (isInterface && isLocal) return node.name
  const implemented = 'interfaces' in node ? node.interfaces?.[0] : undefined
  return node.directives?.find((directive) => nameOf(directive) !== 'key') ?? implemented
}
