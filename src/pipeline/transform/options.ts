import { z } from 'zod'
import { messageOf } from '../../core/errors.ts'
import { Places } from '../../core/json-places.ts'
import { alsoWritten, type JsonSchema } from '../../core/options/spellings.ts'
import {
  acrossKeys,
  complain,
  headerName,
  type Option,
  oneOrMany,
  scalarText,
  section,
  templated,
  text,
} from '../../core/options/types.ts'
import { type ScopeName, Template } from '../../core/template/template.ts'
import { isFields } from '../../core/values.ts'
import { nameOrSelector } from '../../schema/binding-args.ts'
import { whyUnsendable, whyUnsettable } from '../../upstreams/header-rules.ts'
import type { Verbs } from './edits.ts'
import type { HeaderRemoval } from './header-editor.ts'

// The options of each verb, for each thing that it can act on.

export const VERBS = ['remove', 'rename', 'replace', 'add', 'append'] as const

type Verb = (typeof VERBS)[number]
type VerbOptions<Name, Removal> = { [One in Verb]: Option<Verbs<Name, Removal>[One]> }

/** A map whose keys are options too. */
function pairs<Name, Value>(name: Option<Name>, value: Option<Value>): Option<[Name, Value][]> {
  return z.record(z.string(), value).transform((given, context) =>
    Object.entries(given).map(([key, item]): [Name, Value] => {
      const { data, error } = name.safeParse(key)
      return [data ?? complain(context, error?.issues[0]?.message ?? '', [key]), item]
    }),
  )
}

function verbOptions<Name, Removal>(parts: {
  name: Option<Name>
  /** For a name that need not be there yet, or that is to be changed. */
  newName?: Option<Name>
  removal: Option<Removal>
  renamed: Option<string>
  value: Option<unknown>
}): VerbOptions<Name, Removal> {
  const { name, newName = name, removal, renamed, value } = parts
  return {
    remove: oneOrMany(removal).optional().describe('What to take out.'),
    rename: pairs(newName, renamed).optional().describe('The new name of each.'),
    replace: pairs(name, value).optional().describe('The new value of each that is there.'),
    add: pairs(newName, value).optional().describe('The value of each that is not there.'),
    append: pairs(name, value).optional().describe('One more value for each, which makes it a list.'),
  }
}

const settableHeader = headerName().superRefine((name, context) => {
  const why = name.includes('*') ? 'takes no patterns; list each header' : whyUnsettable(name)
  if (why) complain(context, why)
})

const pattern = text().transform((source, context) => {
  try {
    return new RegExp(source)
  } catch (error) {
    return complain(context, `must be a regular expression: ${messageOf(error)}`)
  }
})

const headerRemoval = z.preprocess(
  (given) => (isFields(given) && !(given instanceof Template) ? given : { name: given }),
  alsoWritten(
    section({
      name: settableHeader.describe("The header's name."),
      value: scalarText().optional().describe('Takes out this value alone.'),
      matching: pattern.optional().describe('Takes out the values that fit this regular expression.'),
    }).check(
      acrossKeys((given, context) => {
        if ('value' in given && 'matching' in given) complain(context, 'has no use beside "value"', ['matching'])
      }),
    ),
    ({ properties }) => [properties?.name as JsonSchema],
  ).transform(({ name, value, matching }): HeaderRemoval => {
    if (value !== undefined) return { name, fits: (given) => given === value }
    return { name, fits: matching && ((given) => matching.test(given)) }
  }),
)

export function headerVerbs(scopes: readonly ScopeName[]): VerbOptions<string, HeaderRemoval> {
  const value = templated(scopes).superRefine((given, context) => {
    const why = whyUnsendable(given)
    if (why) complain(context, why)
  })
  return verbOptions({ name: settableHeader, removal: headerRemoval, renamed: settableHeader, value })
}

export function parameterVerbs(scopes: readonly ScopeName[]): VerbOptions<string, string> {
  return verbOptions({ name: text(), removal: text(), renamed: text(), value: templated(scopes) })
}

export const places = nameOrSelector.transform(Places.of)

export function jsonVerbs(scopes: readonly ScopeName[]): VerbOptions<Places, Places> {
  return verbOptions({
    name: places,
    newName: places.refine(({ endsWithName }) => endsWithName, 'must end in the name of a property'),
    removal: places,
    renamed: text().refine((name) => !/^\$[.[]/.test(name), 'must be a plain name: a property stays in its object'),
    value: templated(scopes),
  })
}

/** One part's share of all verbs. */
export function verbsFor<Part extends string, Options extends { [One in Verb]?: { [Name in Part]?: unknown } }>(
  part: Part,
  options: Options,
): { [One in Verb]: NonNullable<Options[One]>[Part] } {
  return Object.fromEntries(VERBS.map((verb) => [verb, options[verb]?.[part]])) as never
}
