import type { Fields } from '../../../core/values.ts'
import type { ImportedType } from '../model.ts'
import type { Member } from './definitions.ts'
import { placeName } from './place-names.ts'
import { isDeclared } from './schema.ts'
import type { ObjectShape } from './shape.ts'
import type { TypeTable } from './type-table.ts'

// How the object members of a choice are told apart.

type Typed = Member & { type: ImportedType }

/** The arguments of a union's `@discriminator`. A property with fixed values serves even where the document names none. */
export function discriminatorOf(members: readonly Typed[], named: string | undefined, table: TypeTable): Fields {
  const having = new Map(members.map((member) => [member.type, alwaysSent(member)]))
  const [first, second] = members
  if (!first || !second) return {}
  const property = named ?? tellingProperty(members, table)
  if (!property) return { having }

  const byMark = new Map<string, ImportedType[]>()
  for (const member of members) {
    for (const mark of marksOf(member, property, members, table))
      byMark.set(mark, [...(byMark.get(mark) ?? []), member.type])
  }
  const mapped = new Set([...byMark.values()].flat())
  const isClear = mapped.size === members.length && [...byMark.values()].every((types) => types.length === 1)
  const isAlwaysThere = [...having.values()].every((names) => names.includes(property))
  return {
    field: /^\$[.[]/.test(property) ? `$[${JSON.stringify(property)}]` : property,
    mapping:
      mapped.size > 0
        ? new Map([...byMark].map(([mark, types]) => [mark, types.length === 1 ? types[0] : types]))
        : undefined,
    otherwise: members.findLast(({ definition }) => definition.isBase)?.type,
    having: isClear && isAlwaysThere ? undefined : having,
  }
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

/** Of the properties that have fixed values in every member, the one that tells most of them apart. */
function tellingProperty(members: readonly Member[], table: TypeTable): string | undefined {
  const scored = [...shapeOf(members[0] as Member).properties.keys()].flatMap((name) => {
    const values = members.map((member) => fixedValues(member, name, table))
    const distinct = new Set(values.map(String)).size
    return distinct > 1 && values.every(({ length }) => length > 0)
      ? [{ name, distinct, size: values.flat().length }]
      : []
  })
  return scored.sort((a, b) => b.distinct - a.distinct || a.size - b.size)[0]?.name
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
