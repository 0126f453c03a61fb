import { type DocumentNode, type GraphQLInputField, type GraphQLNamedType, Kind } from 'graphql'
import { z } from 'zod'
import type { Loading } from '../core/options/site.ts'
import { choice, freeForm, section, text } from '../core/options/types.ts'
import { type AnnotatedNode, applied } from './applied.ts'

const onType = section({ case: choice(['SNAKE'], (name) => name.toUpperCase()) })
const onField = section({ name: text() })
const onEnumValue = section({
  name: freeForm(z.union([z.string(), z.number(), z.boolean()], 'must be text, a number or a boolean')),
})

/** How the upstream spells each field of a type, by the field's name. Fields that it spells the same are left out. */
export function wireNames(
  type: GraphQLNamedType,
  fields: readonly (Pick<GraphQLInputField, 'name'> & { astNode?: AnnotatedNode })[],
  loading: Loading,
): Map<string, string> {
  const isSnake = applied(type.astNode, 'wire', onType, loading) !== undefined
  const names = new Map<string, string>()
  for (const { name, astNode } of fields) {
    const spelling = applied(astNode, 'wire', onField, loading)?.args.name ?? (isSnake ? snakeCase(name) : name)
    if (spelling !== name) names.set(name, spelling)
  }
  return names
}

/** `imageURLPath` gives `image_url_path`. A digit stays with the word before it: `line1`. */
export function snakeCase(name: string): string {
  return name.replace(/(?<=[a-z\d])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])/g, '_').toLowerCase()
}

/** The upstream's spelling of each enum value that has one, by `Enum.VALUE`. */
export function wireEnumValues(document: DocumentNode, loading: Loading): Map<string, unknown> {
  const spellings = new Map<string, unknown>()
  for (const type of document.definitions) {
    if (type.kind !== Kind.ENUM_TYPE_DEFINITION) continue
    const taken = new Map<unknown, string>()
    for (const value of type.values ?? []) {
      const wire = applied(value, 'wire', onEnumValue, loading)
      const spelling = wire?.args.name ?? value.name.value
      if (wire) spellings.set(`${type.name.value}.${value.name.value}`, spelling)
      if (taken.has(spelling)) wire?.site.error(`${taken.get(spelling)} is already spelled ${JSON.stringify(spelling)}`)
      taken.set(spelling, value.name.value)
    }
  }
  return spellings
}
