import * as oidc from 'openid-client'
import { messageOf } from '../../core/errors.ts'
import { propertyAt } from '../../core/values.ts'

/** Why a call to the issuer failed, for the log. Messages alone: the library's errors also hold whole replies, with their tokens. */
export function explainIssuerFailure(error: unknown): string {
  if (error instanceof oidc.ResponseBodyError)
    return `${error.error}: ${error.error_description ?? error.status}${remedyFor(error.error)}`
  if (error instanceof oidc.WWWAuthenticateChallengeError) {
    const code = error.cause[0]?.parameters.error
    return `status ${error.status}: ${code ?? 'the credentials were refused'}${remedyFor(code)}`
  }
  const cause = error instanceof Error ? error.cause : undefined
  if (cause instanceof Response) return `${messageOf(error)}: status ${cause.status} from ${cause.url}`
  const ownName = propertyAt(cause, ['attribute']) === 'issuer' && propertyAt(cause, ['body', 'issuer'])
  if (typeof ownName === 'string') return `it calls itself ${ownName}, and "issuer" must say the same`
  const isSafe = cause instanceof Error && !(cause instanceof SyntaxError)
  return isSafe ? `${messageOf(error)}: ${cause.message}` : messageOf(error)
}

function remedyFor(code: string | undefined): string {
  return code === 'invalid_client' ? '; check "clientId" and "clientSecret"' : ''
}
