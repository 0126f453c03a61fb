import { z } from 'zod'
import { HEADER_NAME } from '../../core/headers.ts'
import { scalarText, section } from '../../core/options/types.ts'
import type { ServedRequest } from '../../core/request.ts'
import { property } from '../../core/values.ts'

/** What a route asks of one header or query parameter. */
export interface Condition {
  place: 'headers' | 'query'
  name: string
  text: string
  isExact: boolean
}

const wanted = z.union(
  [scalarText(), section({ contains: scalarText().describe('In place of a whole value, a part of it.') })],
  'must be a value, or { contains: VALUE }',
)

/** Its conditions are in one order, the most telling first, however they were written. */
export const matchOptions = section({
  headers: z
    .record(z.string().regex(HEADER_NAME, 'must be the name of a header'), wanted)
    .default({})
    .describe('The value that each must have.'),
  query: z.record(z.string(), wanted).default({}).describe('The value that each must have.'),
}).transform((given): Condition[] => {
  const conditionsIn = (place: Condition['place']): Condition[] =>
    Object.entries(given[place]).map(([name, value]) => ({
      place,
      name: place === 'headers' ? name.toLowerCase() : name,
      text: typeof value === 'string' ? value : value.contains,
      isExact: typeof value === 'string',
    }))
  return [...conditionsIn('headers'), ...conditionsIn('query')].sort(compareCondition)
})

export function meets(request: ServedRequest, { place, name, text, isExact }: Condition): boolean {
  const given = property(request[place], name) as string | string[] | undefined
  const fits = (value: string): boolean => (isExact ? value === text : value.includes(text))
  return typeof given === 'string' ? fits(given) : (given?.some(fits) ?? false)
}

/** Negative where `a` wins a request that meets both. It is 0 only where they ask the same. */
export function compareConditions(a: readonly Condition[], b: readonly Condition[]): number {
  return b.length - a.length || (a.map((one, at) => compareCondition(one, b[at] as Condition)).find(Boolean) ?? 0)
}

function compareCondition(a: Condition, b: Condition): number {
  return (
    Number(b.isExact) - Number(a.isExact) ||
    compareText(a.place, b.place) ||
    b.text.length - a.text.length ||
    compareText(`${a.name} ${a.text}`, `${b.name} ${b.text}`)
  )
}

export function compareText(a: string, b: string): number {
  return Number(a > b) - Number(a < b)
}
