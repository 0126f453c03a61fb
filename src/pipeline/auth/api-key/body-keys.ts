import { WeftError } from '../../../core/errors.ts'
import { FORM_TYPE, mediaTypeOf, typeInUtf8 } from '../../../core/headers.ts'
import { stringifyJson } from '../../../core/json.ts'
import { Parameters } from '../../../core/parameters.ts'
import type { ServedRequest } from '../../../core/request.ts'
import { isFields, property } from '../../../core/values.ts'
import { readClientBody } from '../../client-body.ts'
import { takeFields } from './multipart.ts'

interface Wish {
  names: readonly string[]
  takesOut: boolean
  /** Whether a key has been found already, so that a body which may be too large to hold is left unread. */
  mayStream: boolean
}

/** What a body has under these names, at its top. It rejects with a coded error where the body does not arrive. */
export async function keysInBody(request: ServedRequest, wish: Wish): Promise<unknown[]> {
  const { headers, limits, isOverSocket } = request
  if (isOverSocket || (wish.mayStream && !(Number(headers['content-length']) <= limits.body))) return []
  return mediaTypeOf(headers) === 'multipart/form-data' ? inMultipart(request, wish) : inJsonOrForm(request, wish)
}

async function inJsonOrForm(request: ServedRequest, { names, takesOut }: Wish): Promise<unknown[]> {
  const body = await readClientBody(request, { whateverItsType: false }).catch((error: unknown) => {
    // Whoever needs the body will say what is wrong with it.
    if (!(error instanceof WeftError && error.code === 'BAD_USER_INPUT')) throw error
  })
  if (!body || !isFields(body.value)) return []
  const { kind, text, value } = body
  const found = names.flatMap((name) => property(value, name) || [])
  if (found.length === 0 || !takesOut) return found

  const form = kind === 'form' ? new Parameters(text) : undefined
  for (const name of names) {
    form?.remove(name)
    delete value[name]
  }
  if (form) request.replaceBody(String(form), FORM_TYPE)
  else request.replaceBody(stringifyJson(value), typeInUtf8(request.headers))
  return found
}

async function inMultipart(request: ServedRequest, { names, takesOut }: Wish): Promise<unknown[]> {
  const type = String(request.headers['content-type'])
  await request.text()
  const { values, rest } = takeFields((await request.passBody()) as Buffer, type, names)
  if (values.length > 0 && takesOut) request.replaceBody(rest, type)
  return values.filter(Boolean)
}
