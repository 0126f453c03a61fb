import { BY_CALLER } from '../core/freshness.ts'
import { parseJson } from '../core/json.ts'
import type { ServedRequest } from '../core/request.ts'
import { compileValue } from '../core/template/render.ts'
import { type Lookup, type Scope, variesBy } from '../core/template/scope.ts'
import { Template } from '../core/template/template.ts'
import type { Binding } from '../schema/binding.ts'
import type { Message, Result } from '../upstreams/call.ts'
import { badResponse } from '../upstreams/failures.ts'
import type { HeaderRules } from '../upstreams/header-rules.ts'

/** The steps of a binding that are the same whether or not it is batched. */
export class BoundCall {
  readonly binding: Binding
  readonly headerRules: HeaderRules
  readonly #resultOf: Lookup | undefined
  readonly #readsBody: boolean
  readonly #takesText: boolean
  readonly #varies: readonly string[]

  constructor(binding: Binding) {
    const { upstream, options, result, references } = binding
    const isPublic = options.cache?.scope === 'PUBLIC'
    this.binding = binding
    this.headerRules = isPublic ? upstream.publicHeaderRules : upstream.headerRules
    this.#resultOf = result === undefined ? undefined : compileValue(result)
    const ofBody = references.filter(({ scope, path: [part = 'body'] }) => scope === 'reply' && part === 'body')
    this.#readsBody = result === undefined || ofBody.length > 0
    this.#takesText = binding.statuses !== undefined || (result instanceof Template && ofBody[0]?.path.length === 1)
    this.#varies = [...(isPublic ? [] : [BY_CALLER]), ...this.headerRules.varies, ...variesBy(binding.dependencies)]
  }

  message(scope: Scope): Message | undefined {
    return this.binding.message(scope, this.headerRules.headersFor(scope))
  }

  /** Tells what this field means for keeping the whole reply, call or no call. */
  noteFreshness({ freshness }: ServedRequest): void {
    if (this.binding.options.cache) freshness?.vary(this.#varies)
    else freshness?.spoil()
  }

  /** What a successful result holds for the field, after `select` or `result`. */
  payload(result: Result, scope: Scope): unknown {
    const { select, upstream } = this.binding
    const body = this.#readsBody ? jsonOf(result, upstream.name, this.#takesText) : undefined
    if (select) return select.select(body)
    if (!this.#resultOf) return body
    return this.#resultOf({ ...scope, reply: { status: result.status, headers: result.headers, body } })
  }
}

/** Some backends send JSON as `text/plain`. */
export function jsonOf({ body, isText }: Result, upstream: string, takesText = false): unknown {
  if (!isText) return body
  try {
    return parseJson(body as string)
  } catch {
    if (takesText) return body
    throw badResponse(upstream, 'a body that is not JSON')
  }
}
