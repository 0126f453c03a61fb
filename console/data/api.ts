import { savedToken } from './token.ts'

const PATIENCE_MS = 5000
const SENDABLE = /^[ -~\xa0-\xff]+$/

/** Its message is for the user. `status` is 0 where nothing has answered. */
export class ApiError extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message)
  }

  get isAboutToken(): boolean {
    return this.status === 401 || this.status === 403
  }
}

const WRONG_TOKEN = new ApiError(401, 'The gateway does not know that token.')
const TEAM_TOKEN = new ApiError(403, "That is a team's token. The console needs the admin token.")
const NO_ANSWER = new ApiError(0, 'The gateway does not answer.')

/** Reads from the admin port, and rejects only with an `ApiError`. `path` is relative, so a proxy may add a prefix. */
export async function read<Body>(path: string, token = savedToken() ?? ''): Promise<Body> {
  if (!SENDABLE.test(token)) throw WRONG_TOKEN
  const init = { headers: { authorization: `Bearer ${token}` }, signal: AbortSignal.timeout(PATIENCE_MS) }
  const response = await fetch(path, init).catch(() => Promise.reject(NO_ANSWER))
  if (response.status === 401) throw WRONG_TOKEN
  if (response.status === 403) throw TEAM_TOKEN
  const body = await response.json().catch(() => Promise.reject(NO_ANSWER))
  if (!response.ok) throw new ApiError(response.status, body?.detail ?? `The gateway answered with ${response.status}.`)
  return body
}
