import { hash } from 'node:crypto'

/** A short stand-in for a key that may be long or hold a secret. */
export function digest(text: string | Uint8Array): string {
  return hash('sha256', text, 'base64url')
}
