import { Schema } from './schema.ts'
import { ANY, type Shape, shapeOf } from './shape.ts'
import { Spot } from './spot.ts'

/** One shape of a document, however many places use it. */
export interface Definition {
  schema: Schema
  /** Where it is named from. */
  home: Spot | undefined
  /** For an option that is joined with what its choice has besides: that choice. */
  within: Spot | undefined
  /** Set for a supertype as a value of its own, beside its subtypes. */
  isBase: boolean
  shape: Exclude<Shape, { kind: 'choice' }> | Choice
}

export interface Choice {
  kind: 'choice'
  members: Member[]
  /** The property that the document names as its discriminator. */
  property: string | undefined
  /** Set where only its options name that property. Its values are then a hint. */
  isInherited?: boolean
}

export interface Member {
  definition: Definition
  /** The values of the discriminator that the document maps to it. */
  marks: string[]
}

/** Choices within choices multiply, so these bound the work. What passes them is JSON. */
const MOST_MEMBERS = 500
const MOST_JOINED = 50_000

/** The definitions of one document. */
export class Definitions {
  readonly #known = new Map<Spot | string, Definition>()
  #joined = 0
  #subtypes: Map<Spot, Spot[]> | undefined

  constructor(private readonly top: Spot) {}

  /** The schemas that the main file names. */
  get declared(): Spot[] {
    return [...this.top.at('components').under('schemas'), ...this.top.under('definitions')]
  }

  of(used: Schema, within?: Spot): Definition {
    const { homes } = used
    const [home] = homes
    const shape = shapeOf(used)
    const plain = { schema: used, home, within: undefined, isBase: false }
    if (shape.kind === 'any' || shape.kind === 'scalar') return { ...plain, shape }
    if (!home) return { ...plain, shape: ANY }

    const key = homes.length === 1 ? home : homes.map(({ id }) => id).join(' ')
    const known = this.#known.get(key)
    if (known) return known
    if (homes.length > 1 && ++this.#joined > MOST_JOINED) return { ...plain, shape: ANY }

    // A choice that meets itself among its members finds this, and no members.
    const schema = new Schema(homes)
    const empty: Choice = { kind: 'choice', members: [], property: undefined }
    const definition: Definition = { ...plain, schema, within: homes.length > 1 ? within : undefined, shape: empty }
    this.#known.set(key, definition)
    definition.shape = this.#resolve(definition)
    return definition
  }

  /** What the items of any of these lists may be. */
  itemsOf(lists: readonly Member[]): Definition['shape'] {
    const members = lists.flatMap(({ definition: { shape } }) =>
      shape.kind === 'list' ? membersOf(this.of(shape.items), [], undefined) : [],
    )
    return simplest({ kind: 'choice', members, property: undefined })
  }

  #resolve(definition: Definition): Definition['shape'] {
    const { schema, home, within } = definition
    const shape = shapeOf(schema)
    if (shape.kind === 'choice') return simplest(this.#choiceOf(schema, shape.holder, shape.options))
    const subtypes = shape.kind === 'object' && home && !within ? this.#subtypesOf(home) : []
    if (!home || subtypes.length === 0) return shape

    const base = { ...definition, isBase: true, shape }
    const property = discriminatorOf(home)
    const members = subtypes.flatMap((subtype) =>
      membersOf(this.of(new Schema([subtype])), marksOf(home, subtype), property),
    )
    return simplest({
      kind: 'choice',
      members: [...members, { definition: base, marks: marksOf(home, home) }],
      property,
    })
  }

  #choiceOf(schema: Schema, holder: Spot, options: readonly Spot[]): Choice {
    const own = discriminatorOf(holder) ? holder : schema.partWith('discriminator')
    const discriminating = options.map((option) => own ?? new Schema([option]).partWith('discriminator'))
    const properties = new Set(discriminating.map((part) => part && discriminatorOf(part)))
    const [property] = properties.size === 1 ? properties : []

    const members = options.flatMap((option, at) => {
      const definition = this.of(new Schema([option, ...schema.starts]), holder)
      const [part, { target }] = [discriminating[at], option]
      return membersOf(definition, property && part && target instanceof Spot ? marksOf(part, target) : [], property)
    })
    return { kind: 'choice', members, property, isInherited: property !== undefined && !own }
  }

  /** A schema with a discriminator and no options stands for all that extend it. */
  #subtypesOf(home: Spot): Spot[] {
    if (!discriminatorOf(home)) return []
    if (!this.#subtypes) {
      this.#subtypes = new Map()
      for (const subtype of this.declared.filter((spot) => spot.get('allOf') !== undefined)) {
        for (const part of new Schema([subtype]).parts) {
          if (discriminatorOf(part)) this.#subtypes.set(part, [...(this.#subtypes.get(part) ?? []), subtype])
        }
      }
    }
    const above = new Schema([home]).parts
    const mapped = mappingOf(home).map(({ target }) => target)
    return [...new Set([...mapped, ...(this.#subtypes.get(home) ?? [])])].filter((spot) => !above.has(spot))
  }
}

/** `marks` are values of `property`. Those of a choice within count only if they are values of the same one. */
function membersOf(definition: Definition, marks: string[], property: string | undefined): Member[] {
  const { shape } = definition
  if (shape.kind !== 'choice') return [{ definition, marks }]
  const isSame = shape.property === property
  return shape.members.map((member) => ({ ...member, marks: isSame ? [...marks, ...member.marks] : marks }))
}

/** OpenAPI 2.0 has only the property's name. */
function discriminatorOf(spot: Spot): string | undefined {
  return (
    spot.text('discriminator') ??
    (spot.get('discriminator') ? spot.at('discriminator').text('propertyName') : undefined)
  )
}

function mappingOf(holder: Spot): { value: string; target: Spot }[] {
  return holder
    .at('discriminator')
    .under('mapping')
    .flatMap(({ key, value }) => {
      const found = [`#/components/schemas/${value}`, String(value)].map((reference) => holder.lookUp(reference))
      const target = found.find((one) => one instanceof Spot)
      return target ? [{ value: key, target }] : []
    })
}

function marksOf(holder: Spot, member: Spot): string[] {
  const mapped = mappingOf(holder).filter(({ target }) => target === member)
  const own = member.text('x-discriminator-value') ?? member.text('x-ms-discriminator-value')
  return [...mapped.map(({ value }) => value), ...(own ? [own] : [])]
}

/** A choice of one, or of values that are all of a kind, is no choice. */
function simplest(choice: Choice): Definition['shape'] {
  const byDefinition = new Map<Definition, Member>()
  for (const { definition, marks } of choice.members) {
    const earlier = byDefinition.get(definition)?.marks ?? []
    byDefinition.set(definition, { definition, marks: [...new Set([...earlier, ...marks])] })
  }
  const members = [...byDefinition.values()]
  const shapes = members.map(({ definition }) => definition.shape)
  const names = shapes.map((shape) => ('name' in shape ? shape.name : undefined))
  const name = commonScalar(names)
  if (name && shapes.every((shape) => shape.kind === 'enum')) {
    const values = new Map(shapes.flatMap(({ values }) => values.map((one) => [one.value, one])))
    return { kind: 'enum', name, values: [...values.values()] }
  }
  if (name) return { kind: 'scalar', name }
  const isBeyondTypes =
    members.length === 0 || members.length > MOST_MEMBERS || shapes.some(({ kind }) => kind === 'any')
  return isBeyondTypes ? ANY : { ...choice, members }
}

/** The scalar that holds the values of all these, if there is one. */
export function commonScalar(names: readonly (string | undefined)[]): string | undefined {
  const areAmong = (...some: string[]): boolean => names.length > 0 && names.every((name) => some.includes(name ?? ''))
  if (new Set(names).size === 1) return names[0]
  if (areAmong('String', 'DateTime')) return 'String'
  if (areAmong('Int', 'BigInt')) return 'BigInt'
  return areAmong('Int', 'BigInt', 'Float') ? 'Float' : undefined
}
