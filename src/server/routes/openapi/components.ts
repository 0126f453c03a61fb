import type { Fields } from '../../../core/values.ts'

/** JSON Schema 2020-12, as OpenAPI 3.1 has it. A keyword that is `undefined` is not written. */
export type Schema = Fields

/** Hands out each name once. One that is taken gets a number. */
export class Names {
  readonly #taken = new Set<string>()

  claim(wanted: string): string {
    let name = wanted
    for (let number = 2; this.#taken.has(name); number++) name = `${wanted}_${number}`
    this.#taken.add(name)
    return name
  }
}

/** A document's named schemas. It has only those that something refers to. */
export class Components {
  readonly schemas = new Map<string, Schema>()
  readonly #names = new Names()
  readonly #references = new Map<unknown, Schema>()

  /** `describe` runs once for each `subject`, and may refer to that subject itself. */
  refer(subject: unknown, wantedName: string, describe: () => Schema): Schema {
    const known = this.#references.get(subject)
    if (known) return known
    const name = this.#names.claim(wantedName)
    const reference = { $ref: `#/components/schemas/${name}` }
    this.#references.set(subject, reference)
    this.schemas.set(name, describe())
    return reference
  }
}

export interface Property {
  name: string
  schema: Schema
  isRequired: boolean
}

/** An object with these properties, and no others. */
export function objectOf(properties: readonly Property[]): Schema {
  const required = properties.filter(({ isRequired }) => isRequired).map(({ name }) => name)
  return {
    type: 'object',
    properties: Object.fromEntries(properties.map(({ name, schema }) => [name, schema])),
    required: required.length > 0 ? required : undefined,
    additionalProperties: false,
  }
}

export function orNull(schema: Schema): Schema {
  if (schema.$ref) return { anyOf: [schema, { type: 'null' }] }
  return schema.type ? { ...schema, type: [schema.type, 'null'].flat() } : schema
}

interface Documented {
  description?: string | null | undefined
  deprecationReason?: string | null | undefined
}

/** Adds what the SDL says of a field or a type. */
export function withNotes(schema: Schema, { description, deprecationReason }: Documented): Schema {
  return { ...schema, ...(description && { description }), ...(deprecationReason && { deprecated: true }) }
}
