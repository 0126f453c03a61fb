import { digest } from '../core/digest.ts'
import { stringifyJson } from '../core/json.ts'
import { compileLookup, type Lookup, type Scope } from '../core/template/scope.ts'
import { isFields, isMissing } from '../core/values.ts'
import type { Batch } from '../schema/binding.ts'
import { type CachePolicy, type CallOptions, isSuccess, type Result } from '../upstreams/call.ts'
import { badResponse } from '../upstreams/failures.ts'
import type { BoundCall } from './bound-call.ts'
import type { Execution } from './execution.ts'
import { idOf, NO_ROWS, pairRows, type Rows } from './keyed-join.ts'

/** Well under the 8 kB at which common servers refuse a request line. */
const LONGEST_PATH = 4000

type Keys = readonly unknown[]

/** Turns the keys of a batched binding into as few calls as fit, and their replies into the rows of each key. */
export class BatchCalls {
  readonly #call: BoundCall
  readonly #batch: Batch
  /** Rows are cached key by key, so the call that brings them is not. */
  readonly #options: CallOptions
  readonly #otherValues: readonly Lookup[]

  constructor(call: BoundCall, batch: Batch) {
    const { binding } = call
    this.#call = call
    this.#batch = batch
    this.#options = { ...binding.options, cache: undefined }
    const others = binding.references.filter(({ scope }) => !['keys', 'key', 'reply'].includes(scope))
    this.#otherValues = others.map(compileLookup)
  }

  rowsOf(keys: Keys, scope: Scope, execution: Execution): Promise<Rows>[] | Promise<(Rows | Promise<Rows>)[]> {
    const policy = this.#call.binding.options.cache
    return policy ? this.#fetchMisses(keys, scope, execution, policy) : this.#fetch(keys, scope, execution)
  }

  async #fetchMisses(
    keys: Keys,
    scope: Scope,
    execution: Execution,
    policy: CachePolicy,
  ): Promise<(Rows | Promise<Rows>)[]> {
    const { request } = scope
    const { cache } = this.#call.binding.upstream
    // All that goes into the call, but its keys.
    const body = stringifyJson(this.#otherValues.map((lookUp) => ({ is: lookUp(scope) })))
    const headers = this.#call.headerRules.headersFor(scope)
    const prefix = cache.keyOf({ method: 'BATCH', path: this.#batch.signature, headers, body }, policy, request)
    const entryOf = (key: unknown): string => `${prefix}:${digest(idOf(key))}`

    const kept = execution.afresh ? [] : ((await cache.read(keys.map(entryOf), request)) as (Rows | undefined)[])
    const misses = keys.filter((_, at) => !kept[at])
    const fetched = this.#fetch(misses, scope, execution).map(async (pending, at) => {
      const rows = await pending
      cache.write(entryOf(misses[at]), rows, policy, request)
      return rows
    })
    let next = 0
    return keys.map((_, at) => kept[at] ?? (fetched[next++] as Promise<Rows>))
  }

  #fetch(keys: Keys, scope: Scope, execution: Execution): Promise<Rows>[] {
    const { max } = this.#batch
    const rows: Promise<Rows>[] = []
    for (let start = 0; start < keys.length; start += max) {
      this.#fetchInto(rows, keys.slice(start, start + max), scope, execution)
    }
    return rows
  }

  #fetchInto(rows: Promise<Rows>[], keys: Keys, common: Scope, execution: Execution): void {
    const scope: Scope = { ...common, keys, key: keys[0] }
    let paired: Promise<Map<string, Rows>>
    try {
      const message = this.#call.message(scope)
      if (message && message.path.length > LONGEST_PATH && keys.length > 1 && Number.isFinite(this.#batch.max)) {
        const half = Math.ceil(keys.length / 2)
        this.#fetchInto(rows, keys.slice(0, half), common, execution)
        this.#fetchInto(rows, keys.slice(half), common, execution)
        return
      }
      paired = message
        ? execution
            .call(this.#call.binding.upstream, message, this.#options)
            .promise.then((result) => this.#pair(result, scope))
        : Promise.resolve(new Map())
    } catch (error) {
      paired = Promise.reject(error)
    }
    for (const key of keys) rows.push(paired.then((byId) => byId.get(idOf(key)) ?? NO_ROWS))
  }

  #pair(result: Result, scope: Scope): Map<string, Rows> {
    const { upstream, options } = this.#call.binding
    const { match } = this.#batch
    if (result.status === 404) return new Map()
    if (!isSuccess(result)) throw upstream.errorOf(result)
    if (result.status === 200 && result.body === undefined) throw badResponse(upstream.name, 'an empty body')

    const payload = this.#call.payload(result, scope)
    const rows = isMissing(payload) ? NO_ROWS : Array.isArray(payload) ? payload : [payload]
    if (!match) return new Map([[idOf(scope.key), rows]])

    const paired = pairRows(rows, match, scope.key)
    // A null row or key is a way to say "none". Rows that all lack the key mean a wrong `match` or `select`.
    const lacksKey = (row: unknown): boolean => row !== null && match.select(row) !== null
    if (paired.size === 0 && rows.some(lacksKey)) {
      const wanted = isFields(scope.key) ? Object.keys(scope.key).join('", "') : match.source
      throw badResponse(upstream.name, `no list of rows with "${wanted}" for ${options.label}`)
    }
    return paired
  }
}
