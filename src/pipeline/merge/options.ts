import type { z } from 'zod'
import { Places } from '../../core/json-places.ts'
import { choice, flag, oneOrMany, section, selector, templated, templatedText, text } from '../../core/options/types.ts'
import { REQUEST_SCOPES } from '../../core/template/template.ts'
import { nameOrSelector, queryOption, styleOption } from '../../schema/binding-args.ts'

const SCOPES = ['parent', 'keys', 'key', ...REQUEST_SCOPES.filter((scope) => scope !== 'body')] as const

const places = selector().transform(Places.of)

const into = section({
  path: places.describe('Where the row goes, from the item that is being merged.'),
  key: places.optional().describe('Where its key stands. Without one, the whole reply goes to "path".'),
  all: flag().default(false).describe('Whether a key gets the list of all its rows, and not the first.'),
})

const resource = section({
  upstream: text().describe('The name of a REST upstream.'),
  path: templatedText(SCOPES).describe('With ${key} in it, there is one call for each distinct key.'),
  query: queryOption(templated(SCOPES)).optional().describe('With ${keys} in it, there is one call for many keys.'),
  style: styleOption.describe('How a list is written in the query, by parameter.'),
  select: selector().optional().describe('A JSONPath to the rows in the reply.'),
  match: nameOrSelector.optional().describe("The property that holds a row's key. Default: id."),
  into: oneOrMany(into)
    .refine((list) => list.length > 0, 'must not be empty')
    .describe('The places that it fills.'),
  onMissing: choice(['error', 'keep', 'remove'])
    .default('error')
    .describe('What a missing row or a failed call leads to.'),
})

export const mergeOptions = section({
  side: choice(['response', 'request']).default('response').describe('Whose body is filled in.'),
  root: places.prefault('$').describe('Where the items stand. A list is merged item by item.'),
  resources: oneOrMany(resource)
    .refine((list) => list.length > 0, 'must not be empty')
    .describe('Where rows come from. All load side by side.'),
}).describe('Fills in the references in a JSON body from other services.')

export type ResourceOptions = z.output<typeof resource>
export type IntoOptions = z.output<typeof into>
