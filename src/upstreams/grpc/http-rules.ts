import { type Fields, isFields, property } from '../../core/values.ts'
import type { Rpc } from './rpc.ts'

/** One way to reach an rpc over HTTP, as in `google/api/http.proto`. */
export interface HttpRule {
  /** In upper case, or `*` for any. */
  method: string
  /** The path template, as it was written. */
  path: string
  body: string | undefined
  responseBody: string | undefined
}

const METHODS = ['get', 'put', 'post', 'delete', 'patch']

/** An rpc's `google.api.http` rule, and then its `additional_bindings`. */
export function httpRulesOf({ method }: Rpc): HttpRule[] {
  const written = (method.parsedOptions ?? []).map((option) => property(option, '(google.api.http)')).filter(isFields)
  return written
    .flatMap((rule) => [rule, ...[rule.additional_bindings].flat().filter(isFields)])
    .flatMap((rule) => readRule(rule) ?? [])
}

function readRule(rule: Fields): HttpRule | undefined {
  const name = METHODS.find((candidate) => candidate in rule)
  const [method, path] = name ? [name, rule[name]] : [property(rule.custom, 'kind'), property(rule.custom, 'path')]
  if (typeof method !== 'string' || typeof path !== 'string') return undefined
  const textOf = (value: unknown): string | undefined => (typeof value === 'string' && value ? value : undefined)
  return { method: method.toUpperCase(), path, body: textOf(rule.body), responseBody: textOf(rule.response_body) }
}
