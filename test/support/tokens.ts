import { SignJWT } from 'jose'

export const SECRET = 'a secret for tests, of more than 32 bytes'

export const AUTH = { auth: { jwt: { secret: SECRET } } }
export const OPTIONAL_AUTH = { auth: { jwt: { secret: SECRET }, anonymous: true } }

export const inSeconds = (seconds) => Math.floor(Date.now() / 1000) + seconds

export function sign(claims, key = Buffer.from(SECRET), header = { alg: 'HS256' }) {
  return new SignJWT({ exp: inSeconds(3600), ...claims }).setProtectedHeader(header).sign(key)
}

export async function bearer(...args) {
  return { authorization: `Bearer ${await sign(...args)}` }
}
