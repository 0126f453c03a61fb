import {
  type ASTNode,
  type FieldDefinitionNode,
  type GraphQLError,
  Kind,
  type TypeDefinitionNode,
  visit,
} from 'graphql'
import type { Site } from '../../core/options/site.ts'
import { formatPlace } from '../../core/problems.ts'
import { hasDirective } from '../applied.ts'
import { nameOf } from '../ast.ts'
import { LOCAL } from '../composition.ts'
import { keysOf } from '../entity-keys.ts'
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
  [/^INTERFACE_FIELD_NO_IMPLEM/, 'Add the field to that type, or remove it from the interface'],
  [/^INTERFACE_/, 'Define the interface, its key and all that implement it in one subgraph'],
  [/^OVERRIDE_/, 'Correct or remove the @override'],
  [/^(KEY|REQUIRES|PROVIDES|EXTERNAL)_/, 'Correct that directive'],
]

const SUBGRAPHS = /subgraphs? "[^"]+"((, | and |, and )"[^"]+")*/gi

export function partiesTo({ message }: GraphQLError, parties: readonly Party[]): Party[] {
  const isNamed = ({ name }: Party): boolean =>
    message.startsWith(`[${name}]`) || (message.match(SUBGRAPHS) ?? []).some((list) => list.includes(`"${name}"`))
  return parties.filter(isNamed)
}

/** Reports one of the composer's errors at its place, with the other places that it involves, and what to do. */
export function reportCompositionError(error: GraphQLError, parties: readonly Party[], site: Site): void {
  const subject = subjectOf(error, parties)
  const named = partiesTo(error, parties)
  const involved = named.length > 0 ? named : parties.filter(({ types }) => types.has(subject.typeName))
  // The error stands at a definition of the field itself, where there is one.
  const withField = involved.filter((party) => fieldIn(party, subject))
  const ordered = [...involved.filter((party) => !withField.includes(party)), ...withField]
  const places = ordered.map((party) => placeOfNode(nodeOf(party, subject)) ?? party.site.place)

  const isUnreachable = error.extensions.code === 'SATISFIABILITY_ERROR'
  const cause = withLabels(isUnreachable ? whyUnreachable(error.message) : error.message, parties)
  const isInNone = named.length === 0 && involved.length > 0
  const where = isInNone ? ` "${subject.typeName}" is in ${involved.map(({ label }) => label).join(' and ')}.` : ''
  const remedy = isUnreachable ? howToReach(error.message, subject, withField.at(-1)) : remedyOf(error)
  const others = places.length > 1 ? ` See also ${places.slice(0, -1).map(formatPlace).join(', ')}.` : ''
  site.problems.error(places.at(-1) ?? site.place, `cannot compose: ${cause}${where} ${remedy}.${others}`)
}

function remedyOf({ extensions }: GraphQLError): string {
  return REMEDIES.find(([code]) => code.test(String(extensions.code)))?.[1] ?? 'Correct the SDL'
}

function withLabels(message: string, parties: readonly Party[]): string {
  const labelOf = (quoted: string): string => parties.find(({ name }) => `"${name}"` === quoted)?.label ?? quoted
  const relabel = (list: string): string =>
    (list.includes(`"${LOCAL}"`) ? list.replace(/^\w+ /, '') : list).replace(/"[^"]+"/g, labelOf)
  return message
    .replace(/^\[([^\]]+)\] /, 'In subgraph "$1": ')
    .replace(SUBGRAPHS, relabel)
    .replace(/\s+/g, ' ')
    .replace(/\.?$/, '.')
}

const UNREACHABLE = /query:\n(.*?)\ncannot be satisfied.*?from (subgraph "[^"]+").*?cannot find field ("[\w.]+")\.(.*)/s

/** The composer gives a list of all that it has tried. Its first reason is enough to act on. */
function whyUnreachable(message: string): string {
  const [, query, from, field, reasons = ''] = UNREACHABLE.exec(message) ?? []
  const [, to] = /cannot move to (subgraph "[^"]+")/.exec(reasons) ?? []
  return to ? `Field ${field} of ${to} cannot be reached from ${from}, as the operation ${query} would need` : message
}

function howToReach(message: string, { typeName }: Subject, owner: Party | undefined): string {
  if (message.includes('key field(s) cannot be resolved')) return `Give "${typeName}" a @key whose fields both have`
  if (owner?.name !== LOCAL) return `Give "${typeName}" a resolvable @key in each, or the same fields, or rename one`
  const key = keysOf(owner.types.get(typeName)).length > 0 ? '' : 'a @key and '
  return `Give the local "${typeName}" ${key}a @rest or @grpc that loads it by its key`
}

interface Subject {
  typeName: string
  fieldName: string | undefined
}

/** The first type or field that a message names. */
function subjectOf({ message }: GraphQLError, parties: readonly Party[]): Subject {
  const [, unknown] = /Unknown type "?(\w+)/.exec(message) ?? []
  const named = [...message.replace(SUBGRAPHS, '').matchAll(/"(\w+)(?:\.(\w+))?/g)]
  const [, typeName = '', fieldName] = named.find(([, name = '']) => parties.some(({ types }) => types.has(name))) ?? []
  return unknown ? { typeName: unknown, fieldName: undefined } : { typeName, fieldName }
}

function fieldIn({ types }: Party, { typeName, fieldName }: Subject): ASTNode | undefined {
  const type = types.get(typeName)
  const fields: readonly (ASTNode & { name: { value: string } })[] = (type && 'fields' in type && type.fields) || []
  return fields.find((field) => nameOf(field) === fieldName)
}

/** The field, else its type, else the first use of that. */
function nodeOf(party: Party, subject: Subject): ASTNode | undefined {
  let found = fieldIn(party, subject) ?? party.types.get(subject.typeName)?.name
  for (const type of found ? [] : party.types.values()) {
    visit(type, {
      NamedType(node) {
        if (nameOf(node) === subject.typeName) found ??= node
      },
    })
  }
  return found
}

/** The composer refuses these too, but names neither the services nor the field. */
export function reportSharedSubscriptions(parties: readonly Party[]): void {
  const first = new Map<string, { owner: Party; node: FieldDefinitionNode }>()
  for (const party of parties) {
    const type = party.types.get('Subscription')
    for (const field of (type?.kind === Kind.OBJECT_TYPE_DEFINITION && type.fields) || []) {
      const { owner, node } = first.get(nameOf(field)) ?? { owner: party, node: field }
      first.set(nameOf(field), { owner, node })
      if (owner === party || hasDirective(node, 'override') || hasDirective(field, 'override')) continue
      const message = `"Subscription.${nameOf(field)}" is in both ${owner.label} and ${party.label}`
      party.site.problems.error(
        placeOfNode(field) ?? party.site.place,
        `cannot compose: ${message}. Rename or remove one.`,
      )
    }
  }
}
