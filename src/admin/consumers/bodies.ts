import { createPublicKey, type JsonWebKey } from 'node:crypto'
import { z } from 'zod'
import { WeftError } from '../../core/errors.ts'
import { complain, duration, section } from '../../core/options/types.ts'
import type { ServedRequest } from '../../core/request.ts'

// A body is data, so no `${…}` in it is filled in.

const textOf = (pattern: RegExp, rule: string): z.ZodString =>
  z.string({ error: ({ input }) => (input === undefined ? 'is required' : 'must be text') }).regex(pattern, rule)

const name = textOf(
  /^(?!\s|\.\.?$)[^\p{Cc}\p{Cs}]{1,200}(?<!\s)$/u,
  'must have 1 to 200 characters, with no control character and no space at either end',
)
/** What a header carries unchanged. */
const key = textOf(/^(?! )[ -~]{1,500}(?<! )$/, 'must have 1 to 500 ASCII characters, with no space at either end')

const consumer = {
  username: name,
  customId: name.nullable(),
  groups: z.array(name, 'must be a list').max(100, 'must not have more than 100 items'),
}
export const newConsumer = section({
  ...consumer,
  customId: consumer.customId.default(null),
  groups: consumer.groups.default([]),
})
export const consumerChange = section(consumer).partial()

const HUNDRED_YEARS = 36_500 * 86_400_000
export const newKey = section({ key: key.optional(), ttl: duration(HUNDRED_YEARS).optional() })
export const keyQuestion = section({ key })

/** In PEM, whichever way it was given. */
const publicKey = z.unknown().transform((given, context) => {
  try {
    const isPrivate = /PRIVATE KEY|"d":/.test(JSON.stringify(given))
    if (isPrivate) return complain(context, 'is a private key; send only its public half')
    const read = createPublicKey(typeof given === 'string' ? given : { key: given as JsonWebKey, format: 'jwk' })
    if ((read.asymmetricKeyDetails?.modulusLength ?? 2048) < 2048)
      return complain(context, 'must have 2048 bits or more')
    return read.export({ type: 'spki', format: 'pem' }).toString()
  } catch {
    return complain(context, 'must be a public key or a certificate, in PEM or as a JWK')
  }
})

export const newSigningCredential = section({
  key: key.optional(),
  secret: textOf(/^.{16,500}$/su, 'must have 16 to 500 characters').optional(),
  publicKey: publicKey.optional(),
}).refine((given) => !(given.secret && given.publicKey), 'takes either "secret" or "publicKey"')

/** An empty body is an empty object. It rejects with every mistake, and repeats no value. */
export async function bodyOf<Body>(request: ServedRequest, schema: z.ZodType<Body>): Promise<Body> {
  const given = await request.json().catch((error: unknown) => {
    const isNotJson = error instanceof WeftError && error.code === 'BAD_USER_INPUT'
    throw isNotJson ? new WeftError('BAD_USER_INPUT', 'The body is not valid JSON.') : error
  })
  const { data, error } = schema.safeParse(given ?? {})
  if (!error) return data
  const problems = error.issues.flatMap(({ code, path, message }) => {
    if (path.length > 0) return `"${path.join('.')}" ${message}`
    return code === 'invalid_type' ? 'it must be a JSON object' : message.split('\n')
  })
  const said = `The body is wrong: ${problems.slice(0, 20).join('; ')}`
  throw new WeftError('BAD_USER_INPUT', said.endsWith('?') ? said : `${said}.`, {
    details: { problems },
  })
}
