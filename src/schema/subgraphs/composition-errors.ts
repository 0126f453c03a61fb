import type { ASTNode, GraphQLError, TypeDefinitionNode } from 'graphql'
import type { Site } from '../../core/options/site.ts'
import { formatPlace } from '../../core/problems.ts'
import { nameOf } from '../ast.ts'
import { placeOfNode } from '../graphql-files.ts'

/** The local SDL or a subgraph, as far as a message needs it. */
export interface Party {
  name: string
  label: string
  types: ReadonlyMap<string, TypeDefinitionNode>
  site: Site
}

/** By the start of the composer's code. The first that fits counts. */
const REMEDIES: [RegExp, string][] = [
  [/^INVALID_FIELD_SHARING/, 'Rename or remove one, mark each @shareable, or move the field with @override'],
  [/MISMATCH$/, 'Give it the same definition in each, or rename one'],
  [/^EXTENSION_WITH_NO_BASE|^EXTERNAL_MISSING_ON_BASE/, 'Add the service that defines it first, or define it here'],
  [/^REQUIRED_.*_MISSING/, 'Add it to each, or make it optional'],
  [/^EMPTY_MERGED/, 'Give the definitions something in common, or rename one'],
  [/INACCESSIBLE/, 'Mark both as @inaccessible, or neither'],
  [/^INTERFACE_/, 'Define the interface, its key and all that implement it in one subgraph'],
  [/^OVERRIDE_/, 'Correct or remove the @override'],
  [
    /^(KEY|REQUIRES|PROVIDES|EXTERNAL)_/,
    'Correct that directive, and mark as @external just the fields that another serves',
  ],
  [
    /^SATISFIABILITY/,
    'Give the type a @key where that field is, and in the local SDL a @rest or @grpc that loads it by that key',
  ],
]

export function partiesTo({ message }: GraphQLError, parties: readonly Party[]): Party[] {
  const isNamed = ({ name }: Party): boolean =>
    message.startsWith(`[${name}]`) || (message.match(SUBGRAPHS) ?? []).some((list) => list.includes(`"${name}"`))
  return parties.filter(isNamed)
}

const SUBGRAPHS = /subgraphs? "[^"]+"((, | and |, and )"[^"]+")*/gi

/** Reports one of the composer's errors at its place, with the other places that it involves, and what to do. */
export function reportCompositionError(error: GraphQLError, parties: readonly Party[], site: Site): void {
  const named = partiesTo(error, parties)
  const labelOf = (quoted: string): string => parties.find(({ name }) => `"${name}"` === quoted)?.label ?? quoted
  const message = error.message
    .replace(/^\[([^\]]+)\] /, 'In subgraph "$1": ')
    .replace(SUBGRAPHS, (list) => list.replace(/"[^"]+"/g, labelOf))
    .replace(/subgraphs? the local SDL/gi, 'the local SDL')
    .replace(/\s+/g, ' ')
    .replace(/\.?$/, '.')

  const subject = /"(\w+\.\w+)/.exec(error.message) ?? /"([A-Z]\w*)"/.exec(error.message)
  const places = named.map((party) => placeOfNode(nodeOf(party, subject?.[1] ?? '')) ?? party.site.place)
  const others = places.length > 1 ? ` See also ${places.slice(0, -1).map(formatPlace).join(', ')}.` : ''
  const [, remedy = 'Correct the SDL'] = REMEDIES.find(([code]) => code.test(String(error.extensions.code))) ?? []
  site.problems.error(places.at(-1) ?? site.place, `cannot compose: ${message} ${remedy}.${others}`)
}

function nodeOf({ types }: Party, coordinate: string): ASTNode | undefined {
  const [typeName = '', fieldName] = coordinate.split('.')
  const type = types.get(typeName)
  const fields: readonly (ASTNode & { name: { value: string } })[] = (type && 'fields' in type && type.fields) || []
  return fields.find((field) => nameOf(field) === fieldName) ?? type?.name
}
