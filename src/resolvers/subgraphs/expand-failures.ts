import { ClientError } from '../operations/client-error.ts'
import type { Selected, Selections } from '../operations/selections.ts'
import type { Path, Report } from './failure.ts'
import { ALIAS_PREFIX } from './fetch.ts'

/** Replaces each error that stands for a subgraph's by all of those, with the client's paths and locations. */
export function expandFailures(
  errors: readonly ClientError[],
  unplaced: readonly Report[],
  selections: Selections,
): ClientError[] {
  const follow = pathFollower(selections)
  const seen = new Set<string>()
  const isNew = ({ message, path }: ClientError): boolean => {
    const identity = JSON.stringify([message, path])
    return !seen.has(identity) && Boolean(seen.add(identity))
  }

  const placed = errors.flatMap((error) => {
    const { failure, path = [] } = error
    if (!failure) return [error]
    const expanded = failure.reports.map(({ message, extensions, path: rest, origin }) => {
      const start = failure.isOfParent && rest.length > 0 ? path.slice(0, -1) : path
      return new ClientError(message, extensions, follow(start, rest) ?? follow(path, []), origin)
    })
    return expanded.filter(isNew)
  })
  const others = unplaced.map(
    ({ message, extensions, origin }) => new ClientError(message, extensions, undefined, origin),
  )
  return [...placed, ...others.filter(isNew)]
}

type Where = { path: Path; nodes: Selected['nodes'] }

/** Gives a function that follows a client's path and then a subgraph's, or fails where the client selected no such thing. */
function pathFollower(selections: Selections): (start: Path, rest: Path) => Where | undefined {
  return (start, rest) => {
    // Under a union, one key can stand for a field of each member.
    let fields: (Selected | undefined)[] = [undefined]
    const path: (string | number)[] = []
    for (const step of [...start, ...rest]) {
      if (typeof step === 'string') {
        const choice = [
          ...new Map(selections.underAny(fields).map((field) => [`${field.parentType}.${field.key}`, field])).values(),
        ]
        const byKey = choice.filter(({ key }) => key === step || ALIAS_PREFIX + key === step)
        fields = byKey.length > 0 ? byKey : choice.filter(({ field }) => field.name === step)
        if (!fields[0]) return undefined
      }
      path.push(typeof step === 'string' ? (fields[0] as Selected).key : step)
    }
    return { path, nodes: fields[0]?.nodes ?? [] }
  }
}
