import {
  type ConstDirectiveNode,
  type DefinitionNode,
  type DocumentNode,
  GraphQLError,
  isTypeDefinitionNode,
  isTypeExtensionNode,
  Kind,
  parse,
  visit,
} from 'graphql'
import { isFields } from '../../core/values.ts'
import { argumentOf, directivesNamed, documentOf, nameOf } from '../ast.ts'
import { rootsOf } from '../build-schema.ts'

/** The link that every SDL but Federation 1's gets in place of its own. */
export const [FEDERATION_2] = parse(
  `extend schema @link(url: "https://specs.apollo.dev/federation/v2.9", import: ["@key", "@extends", "@external",
    "@requires", "@provides", "@shareable", "@override", "@interfaceObject", "@inaccessible", "@tag"])`,
  { noLocation: true },
).definitions as [DefinitionNode]

const PROTOCOL_TYPE = /^(_Any|_Entity|_Service|_FieldSet|FieldSet|(link|federation)__\w+)$/
const PROTOCOL_FIELDS = ['_entities', '_service', '_sdl']
const UNSUPPORTED = ['context', 'fromContext']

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
  const { query, mutation, subscription } = rootsOf(sdl)
  const roots = new Map([
    [query, 'Query'],
    [mutation, 'Mutation'],
    [subscription, 'Subscription'],
  ])
  const renamed = <Node extends { name: { value: string } }>(node: Node, value = roots.get(nameOf(node))): Node =>
    value === undefined ? node : { ...node, name: { ...node.name, value } }

  const types = sdl.definitions
    .filter((node) => isTypeDefinitionNode(node) || isTypeExtensionNode(node))
    .filter((node) => !PROTOCOL_TYPE.test(nameOf(node)))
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
        const name = usualDirective(nameOf(node))
        if (UNSUPPORTED.includes(name)) throw new GraphQLError(`Weft does not support @${name}`, { nodes: node })
        return renamed(node, name)
      },
    },
  })
}

/** A link may import a directive under any name. What it does not import has the link's own name as a prefix. */
function directiveNames(link: ConstDirectiveNode | undefined): (written: string) => string {
  const prefix = `${argumentOf(link, 'as') ?? 'federation'}__`
  const bare = (name: unknown): string => String(name).replace('@', '')
  const imports = [argumentOf(link, 'import') ?? []].flat().filter(isFields)
  const aliases = new Map(imports.map(({ name, as = name }) => [bare(as), bare(name)]))
  return (written) => aliases.get(written) ?? (written.startsWith(prefix) ? written.slice(prefix.length) : written)
}
