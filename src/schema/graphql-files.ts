import { type ASTNode, type DocumentNode, GraphQLError, parse, Source } from 'graphql'
import { readTextFile } from '../core/files.ts'
import type { Site } from '../core/options/site.ts'
import type { Place } from '../core/problems.ts'

/** Reads and parses SDL or operations. A file with nothing but comments has no definitions. */
export function readGraphqlFile(path: string, site: Site): DocumentNode | undefined {
  const file = readTextFile(path, site)
  if (!file) return undefined
  if (file.text.replace(/#.*/g, '').trim() === '') return { kind: 'Document', definitions: [] } as DocumentNode
  try {
    return parse(new Source(file.text, file.name))
  } catch (error) {
    if (!(error instanceof GraphQLError)) throw error
    site.problems.error({ file: file.name, line: 1, ...error.locations?.[0] }, error.message)
    return undefined
  }
}

export function placeOfNode(node: ASTNode | null | undefined): Place | undefined {
  const loc = node?.loc
  return loc && { file: loc.source.name, line: loc.startToken.line, column: loc.startToken.column }
}

/** Of several nodes the last is shown, since that is the one which repeats or contradicts another. */
export function placeOfError({ nodes = [] }: GraphQLError, otherwise: Place): Place {
  return nodes.map(placeOfNode).findLast(Boolean) ?? otherwise
}
