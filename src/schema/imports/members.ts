import { snakeCase } from '../wire.ts'
import type { ImportedField, ImportedType } from './model.ts'
import { assignNames, type Claim, camelCase, enumValueName } from './names.ts'

// Names the fields or values of an imported type, and says how the upstream spells them.

export interface UnnamedField extends Omit<ImportedField, 'name'> {
  /** What its name is made from. */
  spelling: string
  /** The upstream's name for it. `undefined` for a field that stands for no property, which then yields its name. */
  wire: string | undefined
  claim?: Partial<Claim>
}

export function setFields(type: ImportedType, fields: readonly UnnamedField[]): void {
  const names = assignNames(
    fields.map(({ spelling, wire, claim }) => ({
      name: camelCase(spelling),
      spelling,
      rank: wire === undefined ? 1 : 0,
      ...claim,
    })),
  )
  const named = fields.map((field, at) => ({ ...field, name: names[at] as string }))
  const countOthers = (spell: (name: string) => string): number =>
    named.filter(({ name, wire }) => wire !== undefined && wire !== spell(name)).length
  const isSnake = countOthers(snakeCase) < countOthers(String)
  if (isSnake) type.directives.push({ name: 'wire', args: { case: Symbol.for('SNAKE') } })

  type.fields = named.map(({ spelling: _, claim: __, wire, ...field }) => {
    if (wire === undefined || wire === (isSnake ? snakeCase(field.name) : field.name)) return field
    return { ...field, directives: [{ name: 'wire', args: { name: wire } }, ...(field.directives ?? [])] }
  })
}

export interface EnumValue {
  value: string | number | boolean
  /** A name that the document has for it. */
  label?: string | undefined
  description?: string | undefined
  isDeprecated?: boolean
}

export function setEnumValues(type: ImportedType, values: readonly EnumValue[]): void {
  const names = assignNames(
    values.map(({ value, label }) => {
      const spelling = typeof value === 'string' ? value : (label ?? String(value))
      return { name: enumValueName(spelling), spelling, origin: JSON.stringify(value) }
    }),
  )
  type.fields = values.map(({ value, description, isDeprecated }, at) => ({
    name: names[at] as string,
    description,
    isDeprecated,
    directives: names[at] === value ? [] : [{ name: 'wire', args: { name: value } }],
  }))
}

/** The names of a shape as an output and as an input. One that is called `PetInput` is most likely meant as an input. */
export function nameAs(kind: ImportedType['kind'], name: string): string {
  if (kind === 'enum') return name
  if (name.endsWith('Input')) return kind === 'input' ? name : `${name}Output`
  return kind === 'input' ? `${name}Input` : name
}
