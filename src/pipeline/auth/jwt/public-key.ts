import { createPublicKey, type KeyObject } from 'node:crypto'
import { readTextFile } from '../../../core/files.ts'
import type { Site } from '../../../core/options/site.ts'

/** Reads a public key or a certificate from a file, in PEM or as a JWK. */
export function readPublicKey(path: string, site: Site): KeyObject | undefined {
  if (path.includes('-----BEGIN')) {
    site.error('"publicKey" must be the path of a file, not the key itself')
    return undefined
  }
  const text = readTextFile(site.resolve(path), site)?.text.trim()
  if (text === undefined) return undefined
  try {
    return text.startsWith('{') ? createPublicKey({ key: JSON.parse(text), format: 'jwk' }) : createPublicKey(text)
  } catch {
    site.error('this file holds no public key or certificate, in PEM or as a JWK')
    return undefined
  }
}
