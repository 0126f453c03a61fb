import { digest } from '../../core/digest.ts'
import { identityKey } from '../../core/identity.ts'
import type { ServedRequest } from '../../core/request.ts'
import { compileValue } from '../../core/template/render.ts'
import { Template } from '../../core/template/template.ts'
import { isMissing, toText } from '../../core/values.ts'
import type { RateLimitOptions } from './options.ts'

type KeyOf = (request: ServedRequest) => string

const byAddress: KeyOf = ({ ip }) => `ip:${ip}`

const KEYS: Record<Exclude<RateLimitOptions['by'], Template>, KeyOf> = {
  identity: (request) => (request.identity ? identityKey(request.identity) : byAddress(request)),
  ip: byAddress,
  global: () => 'all',
}

const LONGEST_KEY = 200

/** Tells whose counter a request goes to. */
export function compileCaller(by: RateLimitOptions['by']): KeyOf {
  if (by instanceof Template) return byTemplate(by)
  const keyOf = KEYS[by]
  return (request) => {
    const key = keyOf(request)
    return key.length > LONGEST_KEY ? digest(key) : key
  }
}

/** A caller who leaves the value out is counted by address, and so gains nothing by it. The value may be a secret. */
function byTemplate(template: Template): KeyOf {
  const lookUp = compileValue(template)
  return (request) => {
    const value = lookUp({ request })
    return isMissing(value) ? byAddress(request) : `value:${digest(toText(value))}`
  }
}
