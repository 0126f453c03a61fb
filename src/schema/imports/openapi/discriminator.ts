import type { Fields } from '../../../core/values.ts'
import type { ImportedType } from '../model.ts'
import type { Choice, Member } from './definitions.ts'
import { placeName } from './place-names.ts'
import { isDeclared } from './schema.ts'
import type { ObjectShape } from './shape.ts'
import type { TypeTable } from './type-table.ts'

// How the object members of a choice are told apart.

type Typed = Member & { type: ImportedType }

/** What the values of one property say. */
interface Telling {
  property: string
  /** The values that mean a member. */
  marksOf(member: Typed): string[]
  /** The members that any other value may be. */
  others: Typed[]
}

/** The arguments of a union's `@discriminator`. A property with fixed values serves even where the document names none. */
export function discriminatorOf(members: readonly Typed[], choice: Choice, table: TypeTable): Fields {
  if (members.length < 2) return {}
  const having = new Map(members.map((member) => [member.type, alwaysSent(member)]))
  const telling = byName(members, choice, table) ?? byFixedValues(members, table)
  if (!telling) return { having }

  const { property, others } = telling
  const byMark = new Map<string, Typed[]>()
  // Of members that fit equally well the first wins, so the catch-alls go last.
  for (const member of [...members.filter((one) => !others.includes(one)), ...others]) {
    for (const mark of telling.marksOf(member)) byMark.set(mark, [...(byMark.get(mark) ?? []), member])
  }
  const isClear =
    new Set([...byMark.values()].flat()).size === members.length &&
    [...byMark.values(), others].every(({ length }) => length < 2)
  const isAlwaysThere = [...having.values()].every((names) => names.includes(property))
  return {
    field: /^\$[.[]/.test(property) ? `$[${JSON.stringify(property)}]` : property,
    mapping: byMark.size > 0 ? new Map([...byMark].map(([mark, some]) => [mark, typesOf(some)])) : undefined,
    otherwise: typesOf(others),
    having: isClear && isAlwaysThere ? undefined : having,
  }
}

function typesOf(members: readonly Typed[]): ImportedType | ImportedType[] | undefined {
  return members.length > 1 ? members.map(({ type }) => type) : members[0]?.type
}

function byName(members: readonly Typed[], { property, isInherited }: Choice, table: TypeTable): Telling | undefined {
  if (!property) return undefined
  const others = isInherited ? [...members] : members.filter(({ definition }) => definition.isBase).slice(-1)
  return { property, marksOf: (member) => marksOf(member, property, members, table), others }
}

/** Takes the property that is fixed in most members, and of those the one that tells most of them apart. */
function byFixedValues(members: readonly Typed[], table: TypeTable): Telling | undefined {
  const names = new Set(members.flatMap((member) => [...shapeOf(member).properties.keys()]))
  const scored = [...names].flatMap((property) => {
    const values = members.map((member) => fixedValues(member, property, table))
    const distinct = new Set(values.filter(({ length }) => length > 0).map(String)).size
    const others = members.filter((_, at) => values[at]?.length === 0)
    return distinct > 1 ? [{ property, distinct, others, all: values.flat() }] : []
  })
  const [best] = scored.sort(
    (a, b) => a.others.length - b.others.length || b.distinct - a.distinct || a.all.length - b.all.length,
  )
  if (!best) return undefined

  const { property, others, all } = best
  // A member that leaves the property free may have any of the values, too.
  const allowedBy = (member: Typed): string[] =>
    others.includes(member) ? [...new Set(all)] : fixedValues(member, property, table)
  return { property, marksOf: allowedBy, others }
}

/** The values of `property` that mean this member: those mapped to it, else those that it alone allows, else its name. */
export function marksOf(member: Member, property: string, all: readonly Member[], table: TypeTable): string[] {
  if (member.marks.length > 0) return member.marks
  const own = fixedValues(member, property, table)
  const isTelling = own.length > 0 && all.some((other) => String(fixedValues(other, property, table)) !== String(own))
  if (isTelling) return own
  const { schema, home } = member.definition
  const declared = [...schema.parts].find((part) => isDeclared(part) && (part === home || part === home?.target))
  return declared ? [placeName(declared).spelling] : own
}

function fixedValues(member: Member, property: string, { definitions }: TypeTable): string[] {
  const schema = shapeOf(member).properties.get(property)
  const shape = schema && definitions.of(schema).shape
  if (shape?.kind === 'enum') return shape.values.map(({ value }) => String(value))
  const fixed = [schema?.get('const') ?? schema?.get('enum') ?? []].flat()
  return fixed.length === 1 && typeof fixed[0] === 'boolean' ? [String(fixed[0])] : []
}

function alwaysSent(member: Member): string[] {
  const { required, properties } = shapeOf(member)
  return [...required].filter((name) => name !== '' && properties.get(name)?.get('writeOnly') !== true)
}

function shapeOf({ definition }: Member): ObjectShape {
  return definition.shape as ObjectShape
}
