import type { z } from 'zod'
import { UNSET } from '../core/options/site.ts'
import { acrossKeys, byName, complain, integer, oneOrMany, section, text } from '../core/options/types.ts'
import { isFields } from '../core/values.ts'

const hostPattern = text('unset.invalid').transform((given, context) => {
  if (/^(\*|(\*\.)?[\w.-]+|\[[\da-f:]+\])$/i.test(given)) return given.toLowerCase()
  return complain(context, 'must list hosts with no scheme or port, such as reviews.svc.example or *.svc.example')
})

export const adminOptions = section({
  port: integer(0, 65_535).describe('0 takes any free port.'),
  host: text('127.0.0.1').default('127.0.0.1').describe('The address to listen on.'),
  token: text().describe('The bearer token that may do everything.'),
  teams: byName(text()).default({}).describe('By the name of a service: a token that reaches that service alone.'),
  allowHosts: oneOrMany(hostPattern)
    .default([])
    .describe('The hosts that services may call, on any port. Default: none for published ones, and any for files.'),
}).check(
  acrossKeys(({ token, teams }, context) => {
    for (const [name, own] of Object.entries(isFields(teams) ? teams : {})) {
      if (String(own).trim() === String(token).trim() && own !== UNSET)
        complain(context, 'must not be the admin token', ['teams', name])
    }
  }),
)

export type AdminOptions = z.output<typeof adminOptions>

/** `*.svc.example` takes every name below that domain, and not the domain itself. */
export function isAllowedHost(url: string, patterns: readonly string[]): boolean {
  const { hostname } = new URL(url)
  return patterns.some((pattern) =>
    pattern.startsWith('*') ? hostname.endsWith(pattern.slice(1)) : hostname === pattern,
  )
}
