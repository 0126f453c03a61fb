import { z } from 'zod'
import { unknownName } from '../../core/nearest.ts'
import { acrossKeys, choice, complain, integer, lifetime, section, templated } from '../../core/options/types.ts'
import { REQUEST_SCOPES, Template } from '../../core/template/template.ts'

const NAMED_KEYS = ['identity', 'ip', 'global'] as const

const by = templated(REQUEST_SCOPES).transform((given, context) => {
  const name = given instanceof Template ? given.text : given
  if (name === undefined) return given as Template
  const known = NAMED_KEYS.find((key) => key === name)
  return known ?? complain(context, unknownName('"by" value', String(name), [...NAMED_KEYS, '${headers.NAME}']))
})

const per = z.union(
  [lifetime(), choice(['day', 'month'])],
  'must be a duration such as 1s, 5m or 30d, or "day" or "month"',
)

export const rateLimitOptions = section({
  limit: integer(1).describe('How many requests are allowed in each span of "per".'),
  per: per.optional().describe('A span of time, such as 1m; or the calendar day or month, in UTC.'),
  algorithm: choice(['slidingWindow', 'tokenBucket', 'concurrent']).optional().describe('Default: slidingWindow.'),
  burst: integer(1).optional().describe('The capacity of a token bucket. Default: "limit".'),
  by: by.default('identity').describe('Whose requests count together: identity, ip, global or a template.'),
  count: choice(['requests', 'cost']).default('requests').describe('With cost, an operation counts as its estimate.'),
  onStoreDown: choice(['local', 'deny'])
    .default('local')
    .describe('While the store is down: count in each process, or refuse.'),
})
  .check(
    acrossKeys(({ per, algorithm, burst, count }, context) => {
      const isConcurrent = algorithm === 'concurrent'
      const isCalendar = per === 'day' || per === 'month'
      if (per === undefined && !isConcurrent) complain(context, 'is required', ['per'])
      if (per !== undefined && isConcurrent) complain(context, 'has no use with algorithm: concurrent', ['per'])
      else if (isCalendar && algorithm !== undefined) complain(context, `has no use with per: ${per}`, ['algorithm'])
      if (count === 'cost' && isConcurrent) complain(context, 'has no use with algorithm: concurrent', ['count'])
      const takesNoBurst = algorithm === undefined || algorithm === 'slidingWindow' || isConcurrent
      if (burst !== undefined && takesNoBurst) complain(context, 'needs algorithm: tokenBucket', ['burst'])
    }),
  )
  .describe('Limits how many requests each caller may make.')

export type RateLimitOptions = z.output<typeof rateLimitOptions>
