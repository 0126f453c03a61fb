import { createCipheriv, createDecipheriv, randomBytes } from 'node:crypto'
import { isOwnProblem, markOwnProblem, type Reply } from '../../core/reply.ts'
import type { Headers } from '../../core/request.ts'

const CIPHER = 'aes-256-gcm'
const NONCE_BYTES = 12
const TAG_BYTES = 16

export interface KeptReply {
  reply: Reply
  /** What the action added to the request's `replyHeaders`, which filters see apart from the reply's own. */
  returned: Headers
}

interface Head extends Pick<Reply, 'status' | 'headers'>, Pick<KeptReply, 'returned'> {
  isText: boolean
  isProblem: boolean
}

/** For a reply whose body is whole. It is encrypted, since it may hold a cookie or a token. */
export function seal({ reply, returned }: KeptReply, key: Buffer): string {
  const { status, headers, body = '' } = reply
  const head: Head = { status, headers, returned, isText: typeof body === 'string', isProblem: isOwnProblem(reply) }
  const nonce = randomBytes(NONCE_BYTES)
  const cipher = createCipheriv(CIPHER, key, nonce)
  const parts = [cipher.update(`${JSON.stringify(head)}\n`), cipher.update(body as string | Uint8Array), cipher.final()]
  return Buffer.concat([nonce, ...parts, cipher.getAuthTag()]).toString('base64')
}

export function unseal(sealed: string, key: Buffer): KeptReply {
  const bytes = Buffer.from(sealed, 'base64')
  const decipher = createDecipheriv(CIPHER, key, bytes.subarray(0, NONCE_BYTES)).setAuthTag(bytes.subarray(-TAG_BYTES))
  const plain = Buffer.concat([decipher.update(bytes.subarray(NONCE_BYTES, -TAG_BYTES)), decipher.final()])
  const end = plain.indexOf('\n')
  const { status, headers, returned, isText, isProblem }: Head = JSON.parse(plain.toString('utf8', 0, end))
  const reply = { status, headers, body: isText ? plain.toString('utf8', end + 1) : plain.subarray(end + 1) }
  if (isProblem) markOwnProblem(reply)
  return { reply, returned }
}
