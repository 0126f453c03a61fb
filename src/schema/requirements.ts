import {
  type GraphQLField,
  type GraphQLNamedType,
  type GraphQLObjectType,
  type GraphQLSchema,
  getNamedType,
  isAbstractType,
  isCompositeType,
  isObjectType,
  isUnionType,
  Kind,
  print,
  type SelectionSetNode,
} from 'graphql'
import { unknownName } from '../core/nearest.ts'
import type { Loading, Site } from '../core/options/site.ts'
import { allOf } from './access.ts'
import { applied, siteOf } from './applied.ts'
import { nameOf, parseFieldSet, selectionSetOf } from './ast.ts'
import type { Binding } from './binding.ts'
import { LOCAL } from './composition.ts'
import { fieldSetArgs } from './entity-keys.ts'
import type { FieldDescription, GraphContext } from './graph.ts'
import { REFERENCE_FIELD } from './reference.ts'

/**
 * The fields of its parent that a field needs from other services: a subgraph's `@requires`, and for a local field on a
 * subgraph's type, each `${parent.x}` beyond the key.
 */
export function requirementsOf(
  type: GraphQLObjectType,
  field: GraphQLField<unknown, unknown>,
  binding: Binding | undefined,
  { composition, loading, isIncomplete }: GraphContext,
): SelectionSetNode | undefined {
  const { owners = [], requires = [], move } = composition?.fields.get(`${type.name}.${field.name}`) ?? {}
  const nothing = move && selectionSetOf([])
  const written = applied(field.astNode, 'requires', fieldSetArgs, loading)
  if (!composition?.extended.has(type.name) || !owners.includes(LOCAL) || field.name === REFERENCE_FIELD) {
    if (!isIncomplete) written?.site.error("@requires is for a field that is added to a subgraph's type")
    return requires.length > 0 ? parseFieldSet(requires.join(' ')) : nothing
  }

  const wanted: string[] = []
  if (written && isSelectable(written.args.fields, type, written.site))
    wanted.push(print(written.args.fields).slice(1, -1))
  const keys = composition.keys.get(type.name)?.filter(({ subgraph }) => subgraph === LOCAL) ?? []
  for (const { scope, path, source } of binding?.dependencies ?? []) {
    if (scope !== 'parent' || !binding) continue
    const fieldSet = fieldSetOf(path, type)
    if (fieldSet === undefined) {
      binding.site.error(
        `${source} must lead to a scalar or enum field of ${type}, since a subgraph has to be asked for it`,
      )
    } else if (!keys.every(({ fields }) => fields.split(' ').includes(fieldSet) && !fields.includes('{'))) {
      wanted.push(fieldSet)
    }
  }
  return wanted.length > 0 ? parseFieldSet([...new Set(wanted)].join(' ')) : nothing
}

/** `address.zip` gives `address { zip }`. What follows a scalar is a path within its value. */
function fieldSetOf([step, ...rest]: readonly string[], type: GraphQLNamedType): string | undefined {
  if (step !== undefined && /^\d+$/.test(step)) return fieldSetOf(rest, type)
  const field = step !== undefined && isObjectType(type) ? type.getFields()[step] : undefined
  if (!field) return undefined
  const inner = getNamedType(field.type)
  if (!isCompositeType(inner)) return step
  const below = fieldSetOf(rest, inner)
  return below && `${step} { ${below} }`
}

function isSelectable({ selections }: SelectionSetNode, type: GraphQLNamedType, site: Site): boolean {
  const fields = isCompositeType(type) && !isUnionType(type) ? type.getFields() : {}
  return selections.every((selection) => {
    const field = selection.kind === Kind.FIELD ? fields[nameOf(selection)] : undefined
    const inner = getNamedType(field?.type)
    if (selection.kind !== Kind.FIELD) site.error('"fields" takes no fragments here')
    else if (!inner) site.error(unknownName(`${type} field`, nameOf(selection), Object.keys(fields)))
    else if (selection.selectionSet) return isSelectable(selection.selectionSet, inner, site)
    else if (isCompositeType(inner)) site.error(`name the fields of "${nameOf(selection)}" that are needed, in { }`)
    else return true
    return false
  })
}

/**
 * A field that is worked out from protected ones is as protected as they are, or it would give them away. One that is
 * worked out from itself is refused.
 */
export function followRequirements(
  fields: Map<string, FieldDescription>,
  schema: GraphQLSchema,
  loading: Loading,
): void {
  const inherited = [...fields].flatMap(([coordinate, description]) => {
    if (!description.requires) return []
    const reached = new Set([description])
    for (const { requires, parentType, field } of reached) {
      const names = requires ? coordinatesIn(requires, parentType, schema) : []
      for (const name of names) reached.add(fields.get(name) ?? description)
      if (!names.includes(coordinate)) continue
      const through = field === description.field ? '' : `, through ${parentType}.${field.name}`
      siteOf(description.field.astNode?.name, loading).error(`${coordinate} requires itself${through}; break the cycle`)
    }
    const [, ...required] = reached
    const rules = required.flatMap(({ access, memberAccess }) => [access, ...memberAccess.values()])
    return [{ coordinate, description: { ...description, access: allOf([description.access, ...rules]) } }]
  })
  for (const { coordinate, description } of inherited) fields.set(coordinate, description)
}

function coordinatesIn({ selections }: SelectionSetNode, type: GraphQLNamedType, schema: GraphQLSchema): string[] {
  const members = isAbstractType(type) ? schema.getPossibleTypes(type) : [type].filter(isObjectType)
  return selections.flatMap((selection) => {
    if (selection.kind === Kind.FRAGMENT_SPREAD) return []
    if (selection.kind === Kind.INLINE_FRAGMENT) {
      const narrowed = selection.typeCondition && schema.getType(nameOf(selection.typeCondition))
      return coordinatesIn(selection.selectionSet, narrowed ?? type, schema)
    }
    return members.flatMap((member) => {
      const inner = getNamedType(member.getFields()[nameOf(selection)]?.type)
      const below = inner && selection.selectionSet ? coordinatesIn(selection.selectionSet, inner, schema) : []
      return [`${member.name}.${nameOf(selection)}`, ...below]
    })
  })
}
