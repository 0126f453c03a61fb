import {
  type ConstDirectiveNode,
  type DefinitionNode,
  type DocumentNode,
  GraphQLError,
  isTypeDefinitionNode,
  isTypeExtensionNode,
  Kind,
  parse,
  specifiedDirectives,
  type TypeDefinitionNode,
  type TypeExtensionNode,
  visit,
} from 'graphql'
import { type Fields, isFields } from '../../core/values.ts'
import { ACCESS_DIRECTIVES } from '../access.ts'
import { argumentOf, directivesNamed, documentOf, namedType, nameOf, ROOT_TYPES } from '../ast.ts'
import { rootsOf } from '../build-schema.ts'
import { COST_DIRECTIVES, isCostDeclaration } from '../costs.ts'

/** The link that every SDL but Federation 1's gets in place of its own. */
export const [FEDERATION_2] = parse(
  `extend schema @link(url: "https://specs.apollo.dev/federation/v2.9", import: ["@key", "@extends", "@external",
    "@requires", "@provides", "@shareable", "@override", "@interfaceObject", "@inaccessible", "@tag"])`,
  { noLocation: true },
).definitions as [DefinitionNode]

const PROTOCOL_TYPE = /^(_Any|_Entity|_Service|_FieldSet|(link|federation)__\w+)$/
const PROTOCOL_FIELDS = ['_entities', '_service', '_sdl']
const UNSUPPORTED = ['context', 'fromContext']

function isOfProtocol(node: TypeDefinitionNode | TypeExtensionNode): boolean {
  return PROTOCOL_TYPE.test(nameOf(node)) || (nameOf(node) === 'FieldSet' && node.kind === Kind.SCALAR_TYPE_DEFINITION)
}

function federationLink({ definitions }: DocumentNode): ConstDirectiveNode | undefined {
  return definitions
    .filter((node) => node.kind === Kind.SCHEMA_DEFINITION || node.kind === Kind.SCHEMA_EXTENSION)
    .flatMap((node) => directivesNamed(node, 'link'))
    .find((link) => String(argumentOf(link, 'url')).includes('specs.apollo.dev/federation/v2'))
}

export function isFederation2(sdl: DocumentNode): boolean {
  return federationLink(sdl) !== undefined
}

/** Only a subgraph's own types, with the usual names for its roots and directives. It throws on what Weft cannot run. */
export function normalise(sdl: DocumentNode): DocumentNode {
  const usualDirective = directiveNames(federationLink(sdl))
  const namesakes = namesakesIn(sdl)
  const { query, mutation, subscription } = rootsOf(sdl)
  const roots = new Map([
    [query, 'Query'],
    [mutation, 'Mutation'],
    [subscription, 'Subscription'],
  ])
  refuseFalseRoots(sdl)
  const renamed = <Node extends { name: { value: string } }>(node: Node, value = roots.get(nameOf(node))): Node =>
    value === undefined ? node : { ...node, name: { ...node.name, value } }

  const types = sdl.definitions
    .filter((node) => isTypeDefinitionNode(node) || isTypeExtensionNode(node))
    .filter((node) => !isOfProtocol(node))
    .flatMap((node): DefinitionNode[] => {
      const isObject = node.kind === Kind.OBJECT_TYPE_DEFINITION || node.kind === Kind.OBJECT_TYPE_EXTENSION
      if (!isObject || nameOf(node) !== query) return [renamed(node)]
      const fields = node.fields?.filter((field) => !PROTOCOL_FIELDS.includes(nameOf(field))) ?? []
      // A part without fields may still say who can read the others.
      return fields.length > 0 || node.directives?.length ? [renamed({ ...node, fields })] : []
    })

  return visit(documentOf(types), {
    NamedType: { leave: (node) => renamed(node) },
    Directive: {
      leave(node) {
        if (namesakes.includes(nameOf(node))) return null
        const name = usualDirective(nameOf(node))
        if (UNSUPPORTED.includes(name)) throw new GraphQLError(`Weft does not support @${name}`, { nodes: node })
        return renamed(node, name)
      },
    },
  })
}

/** In the whole graph the usual names are the roots', and the root of subscriptions can be no field's value. */
function refuseFalseRoots(sdl: DocumentNode): void {
  const roots = Object.values(rootsOf(sdl))
  const fields = sdl.definitions.flatMap((node) => [...(('fields' in node && node.fields) || [])])
  for (const type of fields.map((field) => namedType(field.type))) {
    const name = nameOf(type)
    if (name === 'Subscription' || (ROOT_TYPES.includes(name) && !roots.includes(name))) {
      throw new GraphQLError(`"${name}" is the name of a root type here; rename it`, { nodes: type })
    }
  }
}

/** Whoever has defined these, they hide or guard something. */
const ALWAYS_HEEDED = [...ACCESS_DIRECTIVES, 'inaccessible', 'tag']

/** The directives that an SDL defines for itself, and that may have the name of one of Federation's. */
function namesakesIn(sdl: DocumentNode): string[] {
  const link = federationLink(sdl)
  const declarations = sdl.definitions.filter((node) => node.kind === Kind.DIRECTIVE_DEFINITION)
  const defined = declarations.filter((node) => !isCostDeclaration(node)).map(nameOf)
  if (!link) return defined.filter((name) => UNSUPPORTED.includes(name) || COST_DIRECTIVES.includes(name))
  const imported = importsOf(link)
  const heeded = [...ALWAYS_HEEDED, ...specifiedDirectives.map(({ name }) => name)]
  return defined.filter((name) => !imported.has(name) && !name.includes('__') && !heeded.includes(name))
}

/** The usual name of each import, by the name that it has in the SDL. */
function importsOf(link: ConstDirectiveNode | undefined): Map<string, string> {
  const bare = (name: unknown): string => String(name).replace('@', '')
  const imports = [argumentOf(link, 'import') ?? []].flat().map((one) => (isFields(one) ? one : { name: one }))
  return new Map(imports.map(({ name, as = name }: Fields) => [bare(as), bare(name)]))
}

/** A link may import a directive under any name. What it does not import has the link's own name as a prefix. */
function directiveNames(link: ConstDirectiveNode | undefined): (written: string) => string {
  const prefix = `${argumentOf(link, 'as') ?? 'federation'}__`
  const aliases = importsOf(link)
  return (written) => aliases.get(written) ?? (written.startsWith(prefix) ? written.slice(prefix.length) : written)
}
