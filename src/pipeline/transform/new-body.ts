import { stringifyJson } from '../../core/json.ts'
import { compileValue } from '../../core/template/render.ts'
import type { Lookup } from '../../core/template/scope.ts'
import { Template } from '../../core/template/template.ts'
import { toText } from '../../core/values.ts'

const JSON_TYPE = 'application/json'
const TEXT_TYPE = 'text/plain; charset=utf-8'

/** A transform's `body`. It is JSON, unless it is written as text that is more than one template. */
export function compileNewBody(written: unknown): Lookup<{ text: string; type: string }> {
  const lookUp = compileValue(written)
  const fixed = written instanceof Template ? written.text : written
  if (typeof fixed === 'string') return () => ({ text: fixed, type: isJson(fixed) ? JSON_TYPE : TEXT_TYPE })
  if (written instanceof Template && written.parts.length > 1) {
    return (scope) => ({ text: toText(lookUp(scope) ?? ''), type: TEXT_TYPE })
  }
  return (scope) => ({ text: stringifyJson(lookUp(scope) ?? null), type: JSON_TYPE })
}

function isJson(text: string): boolean {
  try {
    return typeof JSON.parse(text) === 'object'
  } catch {
    return false
  }
}
