import { DEADLINE_PASSED } from '../../core/deadline.ts'
import { toWeftError } from '../../core/errors.ts'
import { FORM_TYPE } from '../../core/headers.ts'
import { DEFAULT_LIMITS } from '../../core/limits.ts'
import { gatewayRequest } from '../../core/own-request.ts'
import { property } from '../../core/values.ts'
import { isSuccess, type Message, NO_HEADERS, type OutgoingHeaders, type Result, type Transport } from '../call.ts'
import { ConnectionError, explainFailure, isUnsent } from '../failures.ts'
import { pathOf } from '../graphql/transport.ts'
import type { Tls } from '../hosts/tls.ts'
import { targetsOf, type UpstreamOptions } from '../options.ts'
import { restTransport } from '../rest/transport.ts'
import type { OauthOptions } from './options.ts'

const EXCHANGE = {
  grant_type: 'urn:ietf:params:oauth:grant-type:token-exchange',
  subject_token_type: 'urn:ietf:params:oauth:token-type:access_token',
  requested_token_type: 'urn:ietf:params:oauth:token-type:access_token',
}
const LIMITS = { ...DEFAULT_LIMITS, reply: 256 * 1024 }
const FITS_A_HEADER = /^[\x21-\x7e]{1,32768}$/
/** RFC 6749 lets a server leave `expires_in` out. */
const ASSUMED_LIFE_MS = 300_000

/** Nothing else of a refusal is repeated, since it may quote a secret or a token. */
const ERROR_CODE =
  /^(invalid_(request|client|grant|scope|target|token)|unauthorized_client|unsupported_grant_type|access_denied)$/

/** Its message is fit for a log, and `code` is the `error` of RFC 6749, section 5.2. */
export class TokenFailure extends Error {
  constructor(
    why: string,
    readonly code?: string,
  ) {
    super(`its token endpoint gave no token: ${why}`)
  }
}

export interface Issued {
  token: string
  lifeMs: number
}

/** Asks an authorization server for tokens. It follows no redirect, which would take the secret elsewhere. */
export class TokenEndpoint {
  readonly exchanges: boolean
  readonly timeout: number
  readonly #oauth: OauthOptions
  readonly #transport: Transport

  /** The upstream's `tls` is for its own hosts, so it holds only where the token endpoint is on one. */
  constructor(oauth: OauthOptions, upstream: UpstreamOptions, tls: Tls | undefined) {
    const { origin } = new URL(oauth.tokenUrl)
    const isOwnHost = targetsOf(upstream).some(({ url }) => new URL(url).origin === origin)
    this.exchanges = oauth.grant === 'tokenExchange'
    this.timeout = upstream.timeout
    this.#oauth = oauth
    this.#transport = restTransport('oauth', { url: origin, tls: isOwnHost ? tls : undefined })
  }

  /** With a `subject`, that token is exchanged. It rejects with a `TokenFailure`. */
  async ask(subject?: string): Promise<Issued> {
    const request = { ...gatewayRequest(this.timeout), limits: LIMITS }
    const { deadline } = request
    const options = { label: 'a token', read: true, timeout: undefined, cache: undefined }
    const message = this.#message(subject)
    const call = { message, options, request, afresh: true, cancellation: deadline, endsAt: deadline.endsAt }
    const result = await this.#transport
      .send(call)
      // The server may have closed an idle connection just as it was used again.
      .catch((error) =>
        error instanceof ConnectionError && !isUnsent(error) ? this.#transport.send(call) : Promise.reject(error),
      )
      .catch((error) => Promise.reject(new TokenFailure(whyUnanswered(error))))
      .finally(() => deadline.clear())
    return issuedIn(result)
  }

  close(): Promise<void> {
    return this.#transport.close()
  }

  #message(subject: string | undefined): Message {
    const { tokenUrl, clientId, clientSecret, scope = [], audience } = this.#oauth
    const form = new URLSearchParams(
      subject === undefined ? { grant_type: 'client_credentials' } : { ...EXCHANGE, subject_token: subject },
    )
    if (scope.length > 0) form.set('scope', scope.join(' '))
    if (audience) form.set('audience', audience)
    // RFC 6749, section 2.3.1: each is form-encoded before the two are joined.
    const basic = btoa(`${formEncoded(clientId)}:${formEncoded(clientSecret)}`)
    const headers = { authorization: `Basic ${basic}`, 'content-type': FORM_TYPE, accept: 'application/json' }
    return { method: 'POST', path: pathOf(tokenUrl), headers, body: String(form) }
  }
}

function formEncoded(value: string): string {
  return String(new URLSearchParams({ '': value })).slice(1)
}

function whyUnanswered(error: unknown): string {
  if (error === DEADLINE_PASSED) return 'it did not answer in time'
  // The error of a parser would quote the body.
  return error instanceof ConnectionError ? explainFailure(toWeftError(error)) : 'its reply cannot be read'
}

function issuedIn(result: Result): Issued {
  const { status, body } = result
  if (!isSuccess(result)) {
    const [code] = ERROR_CODE.exec(String(property(body, 'error'))) ?? []
    throw new TokenFailure(
      `it answered with status ${status}${code ? ` (${code})` : ''}`,
      status < 500 ? code : undefined,
    )
  }
  const [token, type, seconds] = ['access_token', 'token_type', 'expires_in'].map((name) => property(body, name))
  if (typeof token !== 'string' || !FITS_A_HEADER.test(token))
    throw new TokenFailure('its reply has no usable "access_token"')
  if (!/^bearer$/i.test(String(type ?? 'bearer'))) throw new TokenFailure('its "token_type" is not Bearer')
  // Some servers write the number as text.
  const lifeMs = Number.parseFloat(String(seconds)) * 1000
  return { token, lifeMs: lifeMs >= 0 ? lifeMs : ASSUMED_LIFE_MS }
}

/** For a question that the gateway asks before the upstream has been made. It rejects with a `TokenFailure`. */
export async function headersForOneQuestion(upstream: UpstreamOptions, tls: Tls | undefined): Promise<OutgoingHeaders> {
  if (upstream.oauth?.grant !== 'clientCredentials') return NO_HEADERS
  const endpoint = new TokenEndpoint(upstream.oauth, upstream, tls)
  const { token } = await endpoint.ask().finally(() => endpoint.close())
  return { authorization: `Bearer ${token}` }
}
