import { type Fields, isFields, property } from '../../core/values.ts'
import type { Rpc } from './rpc.ts'

/** One way to reach an rpc over HTTP, as in `google/api/http.proto`. */
export interface HttpRule {
  /** In upper case, or `*` for any. This or `path` is empty in a rule that has no method with a path, or has several. */
  method: string
  /** The path template, as it was written. */
  path: string
  body: string | undefined
  responseBody: string | undefined
}

const OPTION = /^\(\.?google\.api\.http\)$/
const METHODS = ['get', 'put', 'post', 'delete', 'patch']

/** An rpc's `google.api.http` rule, and then its `additional_bindings`. */
export function httpRulesOf({ method }: Rpc): HttpRule[] {
  const options = (method.parsedOptions ?? []).flatMap(Object.entries)
  return options.flatMap(([name, rule]) => (OPTION.test(name) ? withAdditional(rule) : [])).map(readRule)
}

function withAdditional(rule: unknown): Fields[] {
  return isFields(rule) ? [rule, ...[rule.additional_bindings].flat().flatMap(withAdditional)] : []
}

function readRule(rule: Fields): HttpRule {
  const patterns = METHODS.filter((name) => name in rule).map((name): unknown[] => [name, rule[name]])
  if (rule.custom) patterns.push([property(rule.custom, 'kind'), property(rule.custom, 'path')])
  const [method, path] = (patterns.length === 1 && patterns[0]) || []
  return {
    method: textOf(method)?.toUpperCase() ?? '',
    path: textOf(path) ?? '',
    body: textOf(rule.body),
    responseBody: textOf(rule.response_body),
  }
}

function textOf(value: unknown): string | undefined {
  return typeof value === 'string' && value !== '' ? value : undefined
}
