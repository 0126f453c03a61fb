import type { z } from 'zod'

export type JsonSchema = z.core.JSONSchema.JSONSchema

const registered = new WeakMap<z.core.$ZodType, (plain: JsonSchema) => JsonSchema[]>()

/** Notes the shorter ways to write a value that a preprocessing step allows. The JSON Schema cannot see those by itself. */
export function alsoWritten<Schema extends z.ZodType>(
  schema: Schema,
  others: (plain: JsonSchema) => JsonSchema[],
): Schema {
  registered.set(schema, others)
  return schema
}

export function otherSpellings(schema: z.core.$ZodType, plain: JsonSchema): JsonSchema[] {
  return registered.get(schema)?.(plain) ?? []
}
