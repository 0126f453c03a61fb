import {
  type ConstDirectiveNode,
  type DefinitionNode,
  type EnumValueDefinitionNode,
  type FieldDefinitionNode,
  type InputValueDefinitionNode,
  isTypeDefinitionNode,
  isTypeExtensionNode,
  print,
  type TypeDefinitionNode,
  type TypeExtensionNode,
} from 'graphql'
import { ACCESS_DIRECTIVES } from '../../schema/access.ts'
import { argumentOf, directivesNamed, nameOf } from '../../schema/ast.ts'

export type Declaration =
  TypeDefinitionNode | TypeExtensionNode | FieldDefinitionNode | InputValueDefinitionNode | EnumValueDefinitionNode

/** Each type, field, argument and enum value with its coordinate: `Type`, `Type.field` or `Type.field(argument:)`. */
export function declarationsIn(definitions: readonly DefinitionNode[]): [string, Declaration][] {
  const found: [string, Declaration][] = []
  for (const type of definitions.filter((node) => isTypeDefinitionNode(node) || isTypeExtensionNode(node))) {
    found.push([nameOf(type), type])
    for (const member of ('fields' in type && type.fields) || ('values' in type && type.values) || []) {
      const coordinate = `${nameOf(type)}.${nameOf(member)}`
      found.push([coordinate, member])
      for (const argument of ('arguments' in member && member.arguments) || []) {
        found.push([`${coordinate}(${nameOf(argument)}:)`, argument])
      }
    }
  }
  return found
}

/** The directives that keep `after` from some callers and that `before` did not have, as they are written. */
export function addedRestrictions(
  before: Declaration | undefined,
  after: Declaration | undefined,
  hiddenTags: readonly string[] = [],
): string[] {
  const restricts = (directive: ConstDirectiveNode): boolean =>
    nameOf(directive) !== 'tag' || hiddenTags.includes(String(argumentOf(directive, 'name')))
  const restrictionsOf = (node: Declaration | undefined): string[] =>
    directivesNamed(node, ...ACCESS_DIRECTIVES, 'inaccessible', 'only', 'tag')
      .filter(restricts)
      .map((directive) => print(directive))
  const earlier = restrictionsOf(before)
  return restrictionsOf(after).filter((restriction) => !earlier.includes(restriction))
}
