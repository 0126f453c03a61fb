import { WeftError } from '../../core/errors.ts'
import { FORM_TYPE, mediaTypeOf, typeInUtf8 } from '../../core/headers.ts'
import { stringifyJson } from '../../core/json.ts'
import type { Places } from '../../core/json-places.ts'
import type { ServedRequest } from '../../core/request.ts'
import type { Scope } from '../../core/template/scope.ts'
import { type ClientBody, parseForm, readClientBody } from '../client-body.ts'
import { compileEdits, type Editor, type Verbs } from './edits.ts'
import { JsonEditor } from './json-editor.ts'
import { compileNewBody } from './new-body.ts'
import { ParameterEditor } from './parameter-editor.ts'

/** Reads a request's body if that is needed. It gives the scope for all templates, and what changes the body. */
type BodyChange = (request: ServedRequest) => Promise<{ scope: Scope; changeBody: (() => void) | undefined }>

const UNCHECKED_PARTS = new WeftError('BAD_USER_INPUT', 'This path takes no multipart body.', { status: 415 })

export function compileBodyChange(
  verbs: Verbs<Places>,
  whole: unknown,
  isReadByTemplates: boolean,
): BodyChange | undefined {
  const edits = compileEdits(verbs)
  const newBodyOf = whole === undefined ? undefined : compileNewBody(whole)
  if (!edits && !newBodyOf && !isReadByTemplates) return undefined
  const hides = Boolean(verbs.remove?.length || verbs.replace?.length)

  return async (request) => {
    // A client must not get a field past a filter by calling its body something else.
    if (hides && !newBodyOf && mediaTypeOf(request.headers).startsWith('multipart/')) throw UNCHECKED_PARTS
    const body = edits || isReadByTemplates ? await readClientBody(request, { whateverItsType: hides }) : undefined
    const scope: Scope = { request, body: body?.value }
    const edit = edits?.(scope)

    function changeBody(): void {
      const edited = edit && body && editedBody(body, edit, request)
      // The new body comes last, so its templates see the old one as it has been edited.
      const final = newBodyOf?.({ request, body: edited ? edited.value : body?.value }) ?? edited
      if (final) request.replaceBody(final.text, final.type)
    }
    return { scope, changeBody }
  }
}

function editedBody(
  body: ClientBody,
  edit: (editor: Editor<Places>) => void,
  { headers }: ServedRequest,
): { text: string; type: string; value: unknown } | undefined {
  if (body.kind === 'form') {
    const form = new ParameterEditor(body.text)
    edit(byNames(form))
    return { text: String(form), type: String(headers['content-type'] ?? FORM_TYPE), value: parseForm(String(form)) }
  }
  const json = new JsonEditor(body.value === undefined ? {} : body.value)
  edit(json)
  const text = stringifyJson(json.value)
  if (body.text === '' && text === '{}') return undefined
  // Read as the form that it claims to be, it must have no fields hidden in its strings.
  const harmless = mediaTypeOf(headers) === FORM_TYPE ? text.replaceAll('&', '\\u0026') : text
  return { text: harmless, type: typeInUtf8(headers), value: json.value }
}

/** A form spells `$.a.b` as `a[b]`, and has nothing for a path with more than names. */
function byNames(form: Editor<string>): Editor<Places> {
  const onName =
    <Rest extends unknown[]>(verb: (name: string, ...rest: Rest) => void) =>
    ({ names }: Places, ...rest: Rest): void => {
      const [first, ...inner] = names ?? []
      if (first !== undefined) verb.call(form, first + inner.map((name) => `[${name}]`).join(''), ...rest)
    }
  return {
    remove: onName(form.remove),
    rename: onName(form.rename),
    replace: onName(form.replace),
    add: onName(form.add),
    append: onName(form.append),
  }
}
