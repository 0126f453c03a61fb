import { type ASTNode, type ConstDirectiveNode, Kind } from 'graphql'
import type { z } from 'zod'
import { checkOptions } from '../core/options/check.ts'
import { type Loading, type Path, Site } from '../core/options/site.ts'
import { placeOfNode } from './graphql-files.ts'
import { literalValue } from './scalars.ts'

export type AnnotatedNode = (ASTNode & { readonly directives?: readonly ConstDirectiveNode[] }) | null | undefined

/** A directive where it is used, with its arguments checked. */
export interface Applied<Args> {
  args: Args
  site: Site
}

export function hasDirective(node: AnnotatedNode, ...names: string[]): boolean {
  return node?.directives?.some(({ name }) => names.includes(name.value)) ?? false
}

/** Each use of a directive on a node. One whose arguments are beyond repair is reported and left out. */
export function appliedAll<Args>(
  node: AnnotatedNode,
  name: string,
  schema: z.ZodType<Args>,
  loading: Loading,
): Applied<Args>[] {
  const directives = node?.directives?.filter((directive) => directive.name.value === name) ?? []
  return directives.flatMap((directive) => {
    const written = (directive.arguments ?? []).map((argument) => [argument.name.value, literalValue(argument.value)])
    const { options, site } = checkOptions(schema, Object.fromEntries(written), siteOf(directive, loading))
    return options === undefined ? [] : [{ args: options, site }]
  })
}

export function applied<Args>(
  node: AnnotatedNode,
  name: string,
  schema: z.ZodType<Args>,
  loading: Loading,
): Applied<Args> | undefined {
  return appliedAll(node, name, schema, loading)[0]
}

/** The site of a node of the SDL. Under a directive, paths lead into its arguments. */
export function siteOf(node: ASTNode | null | undefined, loading: Loading): Site {
  return new Site(loading, (path, part) => placeOfNode(node && nodeAt(node, path)[part]) ?? { file: 'schema' })
}

function nodeAt(root: ASTNode, path: Path): { key: ASTNode; value: ASTNode } {
  let found = { key: root, value: root }
  for (const step of path) {
    const { value } = found
    const item = value.kind === Kind.LIST ? value.values[Number(step)] : undefined
    const entries = value.kind === Kind.DIRECTIVE ? value.arguments : value.kind === Kind.OBJECT ? value.fields : []
    const entry = entries?.find(({ name }) => name.value === step)
    if (item) found = { key: item, value: item }
    else if (entry) found = { key: entry.name, value: entry.value }
  }
  return found
}
