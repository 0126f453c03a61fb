import { type JWTPayload, jwtVerify } from 'jose'
import { messageOf, WeftError } from '../../core/errors.ts'
import { isFields, property } from '../../core/values.ts'
import { LOGOUT_EVENT } from '../../pipeline/auth/jwt/token-check.ts'
import type { Issuer } from './issuer.ts'
import type { Subject } from './sessions.ts'

const OLDEST_SECONDS = 600
const CLOCK_SKEW_SECONDS = 30

/** For how long one logout token can be taken. */
export const LOGOUT_TOKEN_MS = (OLDEST_SECONDS + 2 * CLOCK_SKEW_SECONDS) * 1000

function invalid(reason: string): WeftError {
  return new WeftError('BAD_USER_INPUT', `The logout_token is not valid: ${reason}.`)
}

/** OpenID Connect Back-Channel Logout 1.0, section 2.6. Older issuers set no `exp`, so age is bounded by `iat` too. */
export async function readLogoutToken(
  token: string,
  issuer: Issuer,
  clientId: string,
): Promise<Subject & { id: string }> {
  const { name, keys, algorithms } = await issuer.discover()
  const rules = { issuer: name, audience: clientId, maxTokenAge: OLDEST_SECONDS, clockTolerance: CLOCK_SKEW_SECONDS }
  const { payload } = await jwtVerify(token, keys, { ...rules, algorithms }).catch((error: unknown) => {
    throw error instanceof WeftError ? error : invalid(messageOf(error))
  })
  const [sub, sid, id] = ['sub', 'sid', 'jti'].map((claim) => textIn(payload, claim))
  if (!isFields(property(payload.events, LOGOUT_EVENT))) throw invalid('it has no logout event')
  if ('nonce' in payload) throw invalid('it has a nonce')
  if (sub === undefined && sid === undefined) throw invalid('it has neither "sub" nor "sid"')
  if (id === undefined) throw invalid('it has no "jti"')
  return { sub, sid, id }
}

function textIn(payload: JWTPayload, claim: string): string | undefined {
  const value = payload[claim]
  if (value === undefined || typeof value === 'string') return value
  throw invalid(`"${claim}" is not text`)
}
