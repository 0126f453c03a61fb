import { z } from 'zod'
import { HTTP_METHODS, listsOfOne } from '../../core/options/types.ts'
import { breakerSettings } from '../../upstreams/layers/breaker.ts'
import { protoOptions } from '../../upstreams/options.ts'
import { configSchema } from './schema.ts'

type JsonSchema = z.core.JSONSchema.JSONSchema

const FROM_ENVIRONMENT: JsonSchema = { type: 'string', pattern: '\\$\\{\\s*env\\.' }
const FILES: JsonSchema = { type: ['string', 'array'] as never, items: { type: 'string' } }

/** The JSON Schema of `weft.yaml`, for editors. It is made from the schema that checks the config. */
export function configJsonSchema(): JsonSchema {
  const schema = z.toJSONSchema(configSchema, {
    target: 'draft-7',
    io: 'input',
    unrepresentable: 'any',
    override: ({ zodSchema, jsonSchema }) => widen(jsonSchema, otherSpellings(zodSchema, jsonSchema)),
  })
  return { title: 'Weft configuration', ...schema, patternProperties: { '^x-': {} } }
}

/** What the config takes beside the plain form, which is all that zod can see. */
function otherSpellings(source: z.core.$ZodType, { type, pattern, items, enum: names }: JsonSchema): JsonSchema[] {
  if (source._zod.def.type === 'pipe' || source._zod.def.type === 'optional') return []
  if (listsOfOne.has(source)) return [items as JsonSchema]
  if (source === protoOptions) return [FILES]
  if (source === breakerSettings) return [{ type: 'boolean' }]
  if (names?.[0] === HTTP_METHODS[0])
    return [{ enum: HTTP_METHODS.map((name) => name.toLowerCase()) }, FROM_ENVIRONMENT]
  return pattern || names || ['integer', 'number', 'boolean'].includes(String(type)) ? [FROM_ENVIRONMENT] : []
}

function widen(schema: JsonSchema, others: JsonSchema[]): void {
  if (others.length === 0) return
  const { description, default: usual, ...plain } = schema
  for (const key of Object.keys(plain)) delete schema[key]
  schema.anyOf = [plain, ...others]
}
