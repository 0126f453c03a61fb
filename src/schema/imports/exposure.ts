import { unknownName } from '../../core/nearest.ts'
import type { Site } from '../../core/options/site.ts'
import type { ImportedOperation } from './model.ts'

export interface Exposure {
  expose: readonly string[]
  queries?: readonly string[] | undefined
  mutations?: readonly string[] | undefined
}

const NO_OPERATIONS = 'the document or proto file describes no operation that can be imported'

/** The operations that `expose` names, each with the root type that it goes to. */
export function exposedOf(
  operations: readonly ImportedOperation[],
  exposure: Exposure,
  site: Site,
): Map<ImportedOperation, ImportedOperation['root']> {
  const matching = (key: keyof Exposure): Set<ImportedOperation> =>
    matchAll(operations, exposure[key] ?? [], site.at(key))
  const [exposed, queries, mutations] = [matching('expose'), matching('queries'), matching('mutations')]

  function rootOf(operation: ImportedOperation): ImportedOperation['root'] {
    if (operation.root === 'Subscription') return operation.root
    if (queries.has(operation) && mutations.has(operation)) {
      const { id } = operation
      site.at('mutations').error(`"${id}" is also among the "queries"; take it out of one of them with "!${id}"`)
    }
    if (mutations.has(operation)) return 'Mutation'
    return queries.has(operation) ? 'Query' : operation.root
  }
  return new Map(operations.filter((one) => exposed.has(one)).map((one) => [one, rootOf(one)]))
}

/** A glob that starts with `!` takes out what it matches, wherever it stands. */
function matchAll(
  operations: readonly ImportedOperation[],
  globs: readonly string[],
  site: Site,
): Set<ImportedOperation> {
  const [wanted, unwanted] = [new Set<ImportedOperation>(), new Set<ImportedOperation>()]
  for (const [at, written] of globs.entries()) {
    const glob = written.replace(/^!/, '')
    const found = operations.filter(({ id }) => matches(glob, id))
    for (const operation of found) (glob === written ? wanted : unwanted).add(operation)
    if (found.length > 0) continue
    // A backend that drops an operation must not stop the gateway. But a slip after "!" would expose what was to be hidden.
    const severity = site.loading.purpose === 'serve' && glob === written ? 'warn' : 'error'
    const hasNone = operations.length === 0
    site.at(at)[severity](hasNone ? NO_OPERATIONS : unknownName('operation', glob, likelyIds(operations, glob)))
  }
  if (wanted.size === 0 && unwanted.size > 0) site.error('"!" only takes operations out; add "*" to start with all')
  return new Set([...wanted].filter((operation) => !unwanted.has(operation)))
}

/** Only `*` is special, since an operationId may hold any other character. */
function matches(glob: string, id: string): boolean {
  const [first = '', ...others] = glob.split('*')
  const last = others.pop()
  if (last === undefined) return id === glob
  let end = id.startsWith(first) ? first.length : -1
  for (const part of others) {
    const start = end < 0 ? -1 : id.indexOf(part, end)
    end = start < 0 ? -1 : start + part.length
  }
  return end >= 0 && id.length - last.length >= end && id.endsWith(last)
}

/** People leave out an rpc's package. */
function likelyIds(operations: readonly ImportedOperation[], glob: string): string[] {
  const ids = operations.map(({ id }) => id)
  const inFull = ids.filter((id) => matches(`*.${glob}`, id) || matches(`*/${glob}`, id))
  return inFull.length > 0 ? inFull : ids
}
