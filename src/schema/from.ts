import type { GraphQLField } from 'graphql'
import { z } from 'zod'
import type { Loading } from '../core/options/site.ts'
import { section, selector, text } from '../core/options/types.ts'
import type { Selector } from '../core/selector.ts'
import { isFields } from '../core/values.ts'
import { applied } from './applied.ts'

const fromArgs = section({ path: selector(), except: z.array(text()).optional() })

/** Reads a field's value from its parent as its `@from` says. */
export function readFrom(field: GraphQLField<unknown, unknown>, loading: Loading): Selector | undefined {
  const { path, except } = applied(field.astNode, 'from', fromArgs, loading)?.args ?? {}
  if (!path || !except) return path
  // The last two are how a status marks a reply.
  const isWanted = ([name]: [string, unknown]): boolean => !except.includes(name) && !/^__(typename|body)$/.test(name)
  return {
    ...path,
    select(parent) {
      const value = path.select(parent)
      return isFields(value) ? Object.fromEntries(Object.entries(value).filter(isWanted)) : value
    },
  }
}
