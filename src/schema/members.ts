import {
  type GraphQLAbstractType,
  type GraphQLObjectType,
  type GraphQLOutputType,
  getNullableType,
  isEnumType,
  isListType,
  isNonNullType,
  isObjectType,
} from 'graphql'
import { z } from 'zod'
import { ExactNumber } from '../core/json.ts'
import { unknownName } from '../core/nearest.ts'
import type { Site } from '../core/options/site.ts'
import { acrossKeys, complain, oneOrMany, section, text } from '../core/options/types.ts'
import { isFields, isMissing, property } from '../core/values.ts'
import { applied } from './applied.ts'
import { namedValues, nameOrSelector } from './binding-args.ts'
import { FallbackObject } from './fallback.ts'
import type { FieldDescription, GraphContext } from './graph.ts'

/** Names the member of a union or interface that a value is, or gives `undefined` where that cannot be told. */
export type MemberOf = (value: unknown) => string | undefined

const discriminatorArgs = section({
  field: nameOrSelector.optional(),
  mapping: namedValues(oneOrMany(text())).optional(),
  otherwise: oneOrMany(text()).optional(),
  having: namedValues(z.array(text())).optional(),
  kinds: section({
    string: text().optional(),
    number: text().optional(),
    boolean: text().optional(),
    list: text().optional(),
  }).optional(),
}).check(
  acrossKeys((given, context) => {
    const needsField = 'mapping' in given || 'otherwise' in given || !('having' in given || 'kinds' in given)
    if (needsField && !('field' in given)) complain(context, 'is required', ['field'])
  }),
)

type DiscriminatorArgs = z.output<typeof discriminatorArgs>

/** A member, with a test for each of the fields that it reads from its value. */
interface Candidate {
  name: string
  plain: { isRequired: boolean; isIn(value: unknown): boolean; canShow(value: unknown): boolean }[]
}

export function compileMemberOf(
  type: GraphQLAbstractType,
  fields: ReadonlyMap<string, FieldDescription>,
  context: GraphContext,
): MemberOf {
  const candidates = context.schema.getPossibleTypes(type).map((member) => candidateOf(member, fields, context))
  const names = candidates.map(({ name }) => name)
  const byName = new Map(names.map((name) => [name, name]))
  const byTypename: MemberOf = (value) => byName.get(String(property(value, '__typename')))

  const discriminator = applied(type.astNode, 'discriminator', discriminatorArgs, context.loading)
  if (!discriminator) return (value) => byTypename(value) ?? onlyFit(candidates, value)

  checkMembers(discriminator.args, type, names, discriminator.site)
  const pick = compileDiscriminator(discriminator.args, candidates)
  return (value) => (value instanceof FallbackObject ? byTypename(value) : pick(value))
}

function candidateOf(
  member: GraphQLObjectType,
  fields: ReadonlyMap<string, FieldDescription>,
  context: GraphContext,
): Candidate {
  const plain = Object.values(member.getFields()).flatMap(({ name, type }) => {
    const coordinate = `${member.name}.${name}`
    const { binding, from } = fields.get(coordinate) ?? {}
    if (binding || context.coded.has(coordinate)) return []
    const read = from?.select ?? ((value: unknown) => property(value, name))
    const isIn = (value: unknown): boolean => !isMissing(read(value))
    const isOfKind = kindTestOf(type)
    return [
      { isRequired: isNonNullType(type), isIn, canShow: (value: unknown) => isIn(value) && isOfKind(read(value)) },
    ]
  })
  return { name: member.name, plain }
}

const SCALAR_TESTS: Readonly<Record<string, (value: unknown) => boolean>> = {
  String: (value) => typeof value === 'string',
  Boolean: (value) => typeof value === 'boolean',
  Int: Number.isInteger,
  Float: (value) => kindOf(value) === 'number',
}

/** Whether a value is of the kind that a type stands for. It does not look inside. */
function kindTestOf(wrapped: GraphQLOutputType): (value: unknown) => boolean {
  const type = getNullableType(wrapped)
  if (isListType(type)) return Array.isArray
  if (isObjectType(type)) return isFields
  if (isEnumType(type)) {
    const values = new Set(type.getValues().map(({ value }) => value))
    return (value) => values.has(value)
  }
  return (property(SCALAR_TESTS, type.name) as (value: unknown) => boolean) ?? (() => true)
}

function fieldsFound({ plain }: Candidate, value: unknown): number {
  return plain.filter(({ isIn }) => isIn(value)).length
}

/** Picks the member whose required fields are all there. Of several, it takes one that has more fields there than any other. */
function onlyFit(candidates: readonly Candidate[], value: unknown): string | undefined {
  const [best, second] = candidates
    .filter(({ plain }) => plain.every(({ isRequired, isIn }) => !isRequired || isIn(value)))
    .map((candidate) => ({ name: candidate.name, found: fieldsFound(candidate, value) }))
    .sort((a, b) => b.found - a.found)
  return best?.found === second?.found ? undefined : best?.name
}

function compileDiscriminator(args: DiscriminatorArgs, candidates: readonly Candidate[]): MemberOf {
  const { field, mapping = {}, otherwise = [], having, kinds } = args
  const named = (names: readonly string[]): Candidate[] =>
    names.flatMap((name) => candidates.filter((candidate) => candidate.name === name))
  const objects = candidates.filter(({ name }) => !Object.values(kinds ?? {}).includes(name))
  const byValue = new Map([
    ...objects.map((candidate): [string, Candidate[]] => [candidate.name, [candidate]]),
    ...Object.entries(mapping).map(([value, names]): [string, Candidate[]] => [value, named(names)]),
  ])
  const others = named(otherwise)
  const among = (some: readonly Candidate[], value: unknown): string | undefined => {
    if (some.length === 1) return some[0]?.name
    return having ? nearestFit(some, having, value) : onlyFit(some, value)
  }

  return (value) => {
    if (!isFields(value) && (kinds || !field)) return property(kinds, kindOf(value)) as string | undefined
    const mark = field?.select(value)
    if (!field || (having && isMissing(mark))) return among(objects, value)
    return among(byValue.get(String(mark)) ?? others, value)
  }
}

function kindOf(value: unknown): string {
  if (value instanceof ExactNumber) return 'number'
  return Array.isArray(value) ? 'list' : typeof value
}

/**
 * Prefers a member that has all its properties, then the one that can show most of the value, then the one that asks
 * for most, and then the first. So a row that leaves out a property is still of some type.
 */
function nearestFit(
  candidates: readonly Candidate[],
  having: Readonly<Record<string, string[]>>,
  value: unknown,
): string | undefined {
  const scored = candidates.map((candidate) => {
    const needed = (property(having, candidate.name) ?? []) as string[]
    const lacking = needed.filter((name) => property(value, name) === undefined).length
    const shown = candidate.plain.filter(({ canShow }) => canShow(value)).length
    return { name: candidate.name, fits: lacking === 0, shown, found: fieldsFound(candidate, value), lacking, needed }
  })
  const fitting = scored.filter(({ fits }) => fits)
  const [best] = (fitting.length > 0 ? fitting : scored.filter(({ found }) => found > 0)).sort(
    (a, b) => b.shown - a.shown || b.found - a.found || a.lacking - b.lacking || b.needed.length - a.needed.length,
  )
  return best?.name
}

function checkMembers(args: DiscriminatorArgs, type: GraphQLAbstractType, names: readonly string[], site: Site): void {
  const check = (name: string | undefined, ...path: string[]): void => {
    if (name !== undefined && !names.includes(name))
      site.at(...path).error(unknownName(`member of ${type}`, name, names))
  }
  for (const [value, members] of Object.entries(args.mapping ?? {})) {
    for (const name of members) check(name, 'mapping', value)
  }
  for (const name of Object.keys(args.having ?? {})) check(name, 'having', name)
  for (const [kind, name] of Object.entries(args.kinds ?? {})) check(name, 'kinds', kind)
  for (const name of args.otherwise ?? []) check(name, 'otherwise')
}
