import { type ImportedField, type ImportedOperation, ImportedType, isList, TemplateText } from '../model.ts'
import { assignNames, type Claim, camelCase } from '../names.ts'
import type { Importing } from './import-openapi.ts'
import { fieldOf, type Operation } from './operation.ts'
import type { Parameter } from './parameters.ts'
import { CannotWork, Spot } from './spot.ts'

/** An operation, as the document has it and as it is imported. */
export interface Target {
  operation: Operation
  imported: ImportedOperation
}

interface Join {
  field: Omit<ImportedField, 'name'>
  claim: Claim
}

const FROM_BODY = /^\$response\.body#((?:\/[^/'}]+)+)$/

/** Makes each link of a reply a field of the reply's type. The types must have been filled in. */
export function addLinks(targets: readonly Target[], importing: Importing): void {
  const bySpot = new Map(targets.map((target) => [target.operation.spot, target]))
  const byId = new Map(targets.map((target) => [target.operation.spot.get('operationId'), target]))
  const joins = new Map<ImportedType, Map<string, Join>>()

  for (const { operation, imported } of targets) {
    for (const { response, type } of operation.reply.bodies) {
      for (const spot of response.under('links')) {
        try {
          if (!(type instanceof ImportedType) || type.kind !== 'type') throw new CannotWork('its reply is no object')
          const link = spot.resolved()
          const found = link.text('operationRef') && link.lookUp(String(link.get('operationRef')))
          const target = found instanceof Spot ? bySpot.get(found) : byId.get(link.text('operationId') ?? link)
          const { field, signature } = joinOf(link, target, importing)
          const claim = {
            name: camelCase(spot.key),
            spelling: spot.key,
            origin: signature,
            suffix: target?.imported.id,
          }
          joins.set(type, (joins.get(type) ?? new Map()).set(`${spot.key} ${signature}`, { field, claim }))
        } catch (error) {
          if (!(error instanceof CannotWork)) throw error
          imported.remarks.push({
            place: () => spot.place,
            message: `the link "${spot.key}" is left out: ${error.message}`,
          })
        }
      }
    }
  }

  for (const [type, ofType] of joins) {
    const all = [...ofType.values()]
    const names = assignNames(
      all.map(({ claim }) => claim),
      type.fields.map(({ name }) => name),
    )
    type.fields.push(...all.map(({ field }, at) => ({ ...field, name: names[at] as string })))
  }
}

/** The values from the reply are the key of a batch with one call each, so that a reply without them makes no call. */
function joinOf(
  link: Spot,
  target: Target | undefined,
  importing: Importing,
): { field: Join['field']; signature: string } {
  if (!target) throw new CannotWork('it leads to no operation that is imported')
  const { operation, imported } = target
  if (imported.root !== 'Query') throw new CannotWork(`"${imported.id}" is no GET`)

  const key = new Map<string, TemplateText>()
  const bound = new Map<Parameter, string>()
  for (const { key: name, value } of link.under('parameters')) {
    const parameter = operation.parameters.find((one) => name === one.name || name === `${one.place}.${one.name}`)
    if (!parameter) throw new CannotWork(`"${imported.id}" has no parameter "${name}"`)
    const template = templateOf(value, key)
    if (template !== undefined && parameter.valueStyle) throw new CannotWork(`"${name}" has a style of its own`)
    if (template !== undefined) bound.set(parameter, template)
  }

  const field = fieldOf(operation, importing, bound)
  const { type, statuses, isUndescribed } = operation.reply
  const isRows = (isList(type) || type instanceof ImportedType) && !statuses && !isUndescribed
  if (key.size > 0 && !isRows) throw new CannotWork(`"${imported.id}" gives neither one kind of object nor a list`)
  if (key.size > 0) Object.assign(field.directives[0]?.args ?? {}, { batch: { key } })
  const signature = JSON.stringify([operation.spot.id, [...bound.values()], [...key.values()]])
  const description = link.text('description') ?? field.description
  return { field: { ...field, description, needs: imported }, signature }
}

/** `undefined` for what only the first request knew. That parameter stays an argument. */
function templateOf(value: unknown, key: Map<string, TemplateText>): string | undefined {
  const text = String(value)
  const pieces = text.startsWith('$') ? ['', text] : text.split(/\{(\$[^}]*)\}/)
  const pointers = pieces.filter((_, at) => at % 2 === 1).map((expression) => FROM_BODY.exec(expression)?.[1])
  if (pointers.includes(undefined)) return undefined
  if (typeof value === 'object' || pieces.some((piece, at) => at % 2 === 0 && /[/?#${}]|^\.+$/.test(piece))) {
    throw new CannotWork(`Weft cannot send ${JSON.stringify(value)} as a parameter`)
  }
  const written = pieces.map((piece, at) => {
    if (at % 2 === 0) return piece
    const steps = (pointers[(at - 1) / 2] as string).split('/').slice(1)
    const name = camelCase(steps.join(' '))
    const path = steps.map((step) => `['${step.replaceAll('~1', '/').replaceAll('~0', '~')}']`)
    key.set(name, new TemplateText(`\${parent${path.join('')}}`))
    return `\${key.${name}}`
  })
  return written.join('')
}
