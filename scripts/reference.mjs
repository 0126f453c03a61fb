// Writes the config's reference from its JSON Schema, which is made from the definitions that check a config.

const HEAD = `# Every key of weft.yaml

The build writes this page from the definitions that check a config. The [other pages](../README.md#manual) explain the keys.
Any single value may be \`\${env.NAME}\`, and a list of one may be written as its item.
`

/** What stands in several places is described once. */
const SHARED = { pipeline: 'A filter', routes: 'A route', limits: 'Limits' }
const BY_NAME = { upstreams: 'An upstream', bffs: 'A BFF', policies: 'A policy' }
const SECTIONS = { ...BY_NAME, ...SHARED }

const isVariable = ({ pattern = '' }) => pattern.includes('env')
const formsOf = (schema) =>
  schema.anyOf?.flatMap(formsOf) ?? (isVariable(schema) || schema.type === 'null' ? [] : [schema])

/** The keys that a value may have, itself or in each of its items. */
function keysIn(schema) {
  for (const form of formsOf(schema)) {
    const inner = form.items ?? form.additionalProperties
    const found = form.properties ? form : inner && keysIn(inner)
    if (found) return found
  }
  return undefined
}

function nameOfForm(form) {
  const { type, pattern = '', items, minimum, maximum = Number.MAX_SAFE_INTEGER } = form
  if (form.enum) return form.enum.map((name) => `\`${name}\``).join(', ')
  if (type === 'array') return keysIn(items ?? {}) ? 'list' : `list of ${typeOf(items ?? {})}`
  if (type === 'integer') return maximum < Number.MAX_SAFE_INTEGER ? `${minimum} to ${maximum}` : `${minimum} or more`
  if (type === 'string') return pattern.includes('ms|') ? 'duration' : pattern.includes('kb|') ? 'size' : 'text'
  return { object: 'map', boolean: 'boolean', number: 'number' }[type] ?? 'any'
}

function typeOf(schema) {
  const forms = formsOf(schema)
  const list = forms.find(({ type }) => type === 'array')
  const names = (list ? [list] : forms).map(nameOfForm)
  const lowered = names.map((name) => name.toLowerCase())
  return names.filter((name, at) => lowered.indexOf(name.toLowerCase()) === at).join(' or ')
}

function defaultOf({ default: value }, isRequired) {
  if (isRequired) return 'required'
  const isEmpty = value === undefined || (typeof value === 'object' && Object.keys(value).length === 0)
  return isEmpty ? '' : `\`${[value].flat().join(', ')}\``
}

const cell = (text = '') => text.replaceAll('|', '\\|').replaceAll('<', '&lt;').replaceAll('*', '\\*')
const linkTo = (title) => `[${title[0].toLowerCase()}${title.slice(1)}](#${title.toLowerCase().replaceAll(' ', '-')})`

function rowsOf({ properties, required = [] }, prefix, sections) {
  return Object.entries(properties).flatMap(([key, schema]) => {
    const title = prefix === '' ? SECTIONS[key] : undefined
    const inner = keysIn(schema)
    if (title && !sections.has(title)) sections.set(title, inner)
    const type = title ? `${typeOf(schema)}; see ${linkTo(title)}` : typeOf(schema)
    const row = `| \`${prefix}${key}\` | ${type} | ${defaultOf(schema, required.includes(key))} | ${cell(schema.description)} |`
    return [row, ...(inner && !title ? rowsOf(inner, `${prefix}${key}.`, sections) : [])]
  })
}

export function referenceOf(schema) {
  const sections = new Map([['The file', schema]])
  const parts = [HEAD]
  for (const [title, keys] of sections) {
    parts.push(
      `## ${title}\n\n| Key | Is | Default | Means |\n|---|---|---|---|\n${rowsOf(keys, '', sections).join('\n')}\n`,
    )
  }
  return parts.join('\n')
}
