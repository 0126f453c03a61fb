import { createCipheriv, createDecipheriv, hkdfSync, randomBytes } from 'node:crypto'

const VERSION = '1.'
const CIPHER = 'aes-256-gcm'
const IV_BYTES = 12
const TAG_BYTES = 16

/** Encrypts JSON for one place, such as a key in the store. It opens nowhere else. The format is in docs/login.md. */
export class Seal {
  readonly #key: Buffer

  constructor(secret: string, owner: string) {
    this.#key = Buffer.from(hkdfSync('sha256', secret, owner, 'weft login', 32))
  }

  close(value: unknown, place: string): string {
    const iv = randomBytes(IV_BYTES)
    const cipher = createCipheriv(CIPHER, this.#key, iv).setAAD(Buffer.from(place))
    const parts = [iv, cipher.update(JSON.stringify(value)), cipher.final(), cipher.getAuthTag()]
    return VERSION + Buffer.concat(parts).toString('base64url')
  }

  /** Gives `undefined` for what was changed, or closed under another secret, for another place or in another format. */
  open<Value>(text: string, place: string): Value | undefined {
    if (!text.startsWith(VERSION)) return undefined
    const bytes = Buffer.from(text.slice(VERSION.length), 'base64url')
    try {
      const decipher = createDecipheriv(CIPHER, this.#key, bytes.subarray(0, IV_BYTES), { authTagLength: TAG_BYTES })
      decipher.setAAD(Buffer.from(place)).setAuthTag(bytes.subarray(-TAG_BYTES))
      const parts = [decipher.update(bytes.subarray(IV_BYTES, -TAG_BYTES)), decipher.final()]
      return JSON.parse(Buffer.concat(parts).toString())
    } catch {
      return undefined
    }
  }
}
