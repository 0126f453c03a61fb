import type FindMyWay from 'find-my-way'
import { messageOf } from '../../core/errors.ts'
import { lazily } from '../../core/lazy.ts'
import { changePatterns } from './path-pattern.ts'
import type { Route } from './route.ts'
import { matchTemplate, splitPath } from './transcode/path-template.ts'

/** Gives what a route's path captures of a request's, or `undefined` where that does not fit. */
export type PathMatcher = (path: string) => Record<string, string | undefined> | undefined

const findMyWay = lazily<typeof FindMyWay>('find-my-way')

const MISNAMED_CAPTURE = /(?<!:)(?:::)*:(?!:)(?:[/(.-]|$|[^/(.-]*[:*])/
const MISNAMED = 'a capture needs a name without ":" or "*"; write a plain colon as "::", as in /books/:id::archive'

/** It gives `undefined` where a problem has been reported. */
export function pathMatcher({ path, rule, site }: Route): PathMatcher | undefined {
  if (rule) {
    return (given) => {
      const segments = splitPath(given)
      return segments && matchTemplate(rule.template, segments)
    }
  }
  try {
    const matchable = withPatternsBeforeColons(path)
    if (MISNAMED_CAPTURE.test(changePatterns(matchable, () => '()'))) site.at('path').warn(MISNAMED)
    return matcherOf(matchable)
  } catch (error) {
    site.at('path').error(`cannot add this route: ${messageOf(error)}`)
    return undefined
  }
}

/** find-my-way would take all of `id::archive` for a name, and so any segment. A pattern ends the name. */
function withPatternsBeforeColons(path: string): string {
  return path.replace(/(?<![:?]):\w+(?=::)/g, '$&(.+)')
}

/** Each path has a tree of its own. In a shared one, the order of adding would decide between two patterns. */
function matcherOf(path: string): PathMatcher {
  // The limit on headers already bounds a path, and the query has been taken off.
  const options = { ignoreTrailingSlash: true, maxParamLength: Number.MAX_SAFE_INTEGER, querystringParser: String }
  const tree = findMyWay()(options)
  // A group inside a pattern would shift the captures that follow it.
  const withoutGroups = changePatterns(
    path,
    (inside) => `(${inside.replace(/\\.|\[(?:\\.|[^\]])*\]|\((?!\?)/g, asNoGroup)})`,
  )
  tree.on('GET', withoutGroups, () => undefined)
  if (/.\/\*$/.test(path)) tree.on('GET', withoutGroups.slice(0, -2), () => undefined)
  return (given) => tree.find('GET', given)?.params
}

function asNoGroup(token: string): string {
  return token === '(' ? '(?:' : token
}
