import { z } from 'zod'
import { type JsonSchema, otherSpellings } from '../../core/options/spellings.ts'
import { isFields } from '../../core/values.ts'
import { configSchema } from './schema.ts'

/** The JSON Schema of `weft.yaml`, for editors. It is made from the schema that checks the config. */
export function configJsonSchema(): JsonSchema {
  const schema = z.toJSONSchema(configSchema, {
    target: 'draft-7',
    io: 'input',
    unrepresentable: 'any',
    override({ zodSchema, jsonSchema }) {
      // zod leaves out the default of a value that is read in several steps, as every setting is.
      const { def } = zodSchema._zod
      if (def.type === 'default' && !isFields(def.defaultValue)) jsonSchema.default ??= def.defaultValue
      const { description: _description, default: _default, ...plain } = jsonSchema
      const others = otherSpellings(zodSchema, plain)
      if (others.length === 0) return
      for (const key of Object.keys(plain)) delete jsonSchema[key]
      jsonSchema.anyOf = [plain, ...others]
    },
  })
  return { title: 'Weft configuration', ...schema, patternProperties: { '^x-': {} } }
}
