import { setFields, type UnnamedField } from '../members.ts'
import { ImportedType, isList, namedIn, type TypeRef } from '../model.ts'
import { camelCase } from '../names.ts'
import type { Choice, Definition, Member } from './definitions.ts'
import { marksOf } from './discriminator.ts'
import { descriptionOf, withDefault } from './notes.ts'
import { labelOfType } from './output-types.ts'
import { labelOf, placeName } from './place-names.ts'
import { isDeclared, type Schema } from './schema.ts'
import type { ObjectShape } from './shape.ts'
import type { TypeTable } from './type-table.ts'

const INLINE = { name: 'wire', args: { inline: true } }

/** The types of what a client sends. */
export class InputTypes {
  /** The lists that are being worked out. One that holds itself can only be JSON. */
  readonly #open = new Set<Definition>()

  constructor(private readonly table: TypeTable) {}

  of(schema: Schema): TypeRef {
    return this.#of(this.table.definitions.of(schema), false)
  }

  /** A parameter is text on the wire, so a choice of scalars needs no more than that. */
  ofParameter(schema: Schema): TypeRef {
    const { shape } = this.table.definitions.of(schema)
    const isText = (inner: Schema): boolean => {
      const { shape } = this.table.definitions.of(inner)
      if (shape.kind === 'choice') return shape.members.every(({ definition }) => 'name' in definition.shape)
      return shape.kind === 'any' && (shape.isScalar ?? (inner.get('type') ?? inner.openChoice) === undefined)
    }
    if (shape.kind === 'list' && isText(shape.items)) return { list: { required: 'String' } }
    return isText(schema) ? 'String' : this.of(schema)
  }

  /** The type of a multipart body, and the names of its parts that are files. */
  ofMultipart(schema: Schema): { type: TypeRef; files: string[] } {
    const definition = this.table.definitions.of(schema)
    return { type: this.#of(definition, true), files: this.#filesIn(definition) }
  }

  #of(definition: Definition, isMultipart: boolean): TypeRef {
    const { shape } = definition
    if (shape.kind === 'any' || this.#open.has(definition)) return 'JSON'
    if (shape.kind === 'scalar') return shape.name
    if (shape.kind === 'enum') return this.table.enumOf(definition)
    const hasFiles = isMultipart && this.#filesIn(definition).length > 0
    if (shape.kind === 'object') return this.#objectOf(definition, shape, hasFiles)
    if (shape.kind === 'choice') return this.#choiceOf(definition, shape, hasFiles)

    this.#open.add(definition)
    try {
      const item = this.of(shape.items)
      return { list: shape.items.isNullable || item === 'JSON' ? item : { required: item } }
    } finally {
      this.#open.delete(definition)
    }
  }

  #objectOf(definition: Definition, { properties, required, isOpen }: ObjectShape, hasFiles: boolean): TypeRef {
    const isTaken = (schema: Schema): boolean => schema.get('readOnly') !== true
    if (![...properties.values()].some(isTaken)) return 'JSON'
    const fill = (input: ImportedType): void => {
      const fields = [...properties]
        .filter(([, schema]) => isTaken(schema))
        .map(([name, schema]): UnnamedField => {
          const type = (hasFiles && this.#fileTypeOf(schema)) || this.of(schema)
          const broken = namedIn(type) === 'JSON' ? this.table.brokenIn(schema) : undefined
          if (broken) input.remarks.push({ ...broken, message: `"${name}" is typed as JSON: ${broken.message}` })
          return {
            spelling: name,
            wire: name,
            type: required.has(name) && !schema.isNullable && type !== 'JSON' ? { required: type } : type,
            description: withDefault(descriptionOf(schema, type instanceof ImportedType), schema),
            isDeprecated: schema.get('deprecated') === true,
          }
        })
      const takesMore = isOpen || [...required].some((name) => !properties.has(name))
      if (takesMore)
        fields.push({ spelling: 'additionalProperties', wire: undefined, type: 'JSON', directives: [INLINE] })
      setFields(input, fields)
    }
    return this.table.typeOf(definition, 'input', fill, this.#variantOf(definition, hasFiles))
  }

  #choiceOf(definition: Definition, { members, property }: Choice, hasFiles: boolean): TypeRef {
    const [only] = members
    if (only && members.length === 1) return this.#of(only.definition, hasFiles)
    const objects = members.filter(({ definition }) => definition.shape.kind === 'object')
    const fill = (input: ImportedType): void => {
      const fields = new Map<unknown, UnnamedField>()
      for (const member of members) {
        const type = this.#of(member.definition, hasFiles)
        const marks = property && objects.includes(member) ? marksOf(member, property, objects, this.table) : []
        const spelling = nameOfMember(member, type)
        fields.set(typeof type === 'string' ? type : member, {
          spelling,
          wire: undefined,
          claim: { name: camelCase(spelling), origin: originOf(member) },
          type,
          description:
            marks.length > 0 ? `Its "${property}" is ${marks.map((mark) => `"${mark}"`).join(' or ')}.` : undefined,
        })
      }
      input.directives.push({ name: 'oneOf' }, INLINE)
      setFields(input, [...fields.values()])
    }
    return this.table.typeOf(definition, 'input', fill, this.#variantOf(definition, hasFiles))
  }

  /** A named schema may also be sent as JSON, where its files are text. */
  #variantOf({ home }: Definition, hasFiles: boolean): string {
    return hasFiles && home && isDeclared(home) ? 'Form' : ''
  }

  #filesIn({ shape }: Definition): string[] {
    if (shape.kind === 'choice')
      return [...new Set(shape.members.flatMap(({ definition }) => this.#filesIn(definition)))]
    if (shape.kind !== 'object') return []
    return [...shape.properties].filter(([, schema]) => this.#fileTypeOf(schema)).map(([name]) => name)
  }

  #fileTypeOf(schema: Schema): TypeRef | undefined {
    const { shape } = this.table.definitions.of(schema)
    const item = shape.kind === 'list' ? this.table.definitions.of(shape.items).shape : shape
    if (item.kind !== 'scalar' || !item.isBinary) return undefined
    const file = this.table.extra(
      'file',
      'input',
      { name: 'FileInput', spelling: 'file', suffix: 'upload' },
      (input) => {
        input.fields = [
          { name: 'base64', type: { required: 'String' }, description: "The file's bytes." },
          { name: 'name', type: 'String' },
          { name: 'type', type: 'String', description: 'Its media type, such as image/png.' },
        ]
      },
    )
    return shape.kind === 'list' ? { list: { required: file } } : file
  }
}

function originOf({ definition: { schema, isBase } }: Member): string {
  return `${schema.starts.map(({ id }) => id)}${isBase ? ' base' : ''}`
}

function nameOfMember({ definition: { home, within, isBase } }: Member, type: TypeRef): string {
  if (typeof type === 'string' || !home) return labelOfType(type)
  if (isList(type) && typeof namedIn(type) === 'string') return `${namedIn(type)}List`
  return isDeclared(home) && !within ? placeName(home).spelling + (isBase ? ' base' : '') : labelOf(home)
}
