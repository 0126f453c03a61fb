import { type GraphQLLeafType, type GraphQLScalarType, isEnumType } from 'graphql'
import { isMissing } from '../../core/values.ts'
import { snakeCase } from '../../schema/wire.ts'
import {
  dateOf,
  dateTimeOf,
  flagOf,
  fractionOf,
  IDENTIFIER,
  type Subject,
  textNamed,
  textOf,
  uuidOf,
  wholeNumberOf,
} from './plausible.ts'
import { between, pick } from './seed.ts'

/** The first of `values` that the type can send to a client, in the form that a resolver would give it. */
export function firstThatFits(type: GraphQLLeafType, values: readonly unknown[]): unknown {
  for (const value of values) {
    if (isMissing(value)) continue
    if (isSendable(type, value)) return value
    // A scalar in code may send only what it has parsed, such as a `Date`.
    const parsed = attempt(() => type.parseValue(value))
    if (!isMissing(parsed) && isSendable(type, parsed)) return parsed
  }
  return undefined
}

function isSendable(type: GraphQLLeafType, value: unknown): boolean {
  const sent = attempt(() => type.serialize(value))
  return !isMissing(sent) && !Number.isNaN(sent)
}

function attempt(work: () => unknown): unknown {
  try {
    return work()
  } catch {
    return undefined
  }
}

/** `turn` goes up by one from item to item of a list, which takes an enum through its values. */
export function madeUpLeaf(type: GraphQLLeafType, subject: Subject, turn: number): unknown {
  if (isEnumType(type)) {
    const all = type.getValues()
    const usual = all.filter(({ name, deprecationReason }) => !deprecationReason && !/UNSPECIFIED$/.test(name))
    return pick(usual.length > 0 ? usual : all, turn)?.value
  }
  switch (type.name) {
    case 'String':
      return textOf(subject)
    case 'Int':
    case 'BigInt':
      return wholeNumberOf(subject)
    case 'Float':
      return fractionOf(subject)
    case 'Boolean':
      return flagOf({ ...subject, seed: turn })
    case 'ID':
      return /uuid$/i.test(subject.field) ? uuidOf(subject.seed) : String(between(1, 9000, subject.seed))
    default:
      return firstThatFits(type, guessesFor(type, subject)) ?? null
  }
}

/** Only its name tells what a custom scalar holds. If code defines it, that may refuse a guess, so there are several. */
function guessesFor({ name }: GraphQLScalarType, subject: Subject): unknown[] {
  const words = snakeCase(name)
  const object = { example: subject.number }
  return [
    /(^|_)(json|object|map|any|struct)(_|$)/.test(words) ? object : undefined,
    /(^|_)(u?int\d*|integer|long)$/.test(words) ? wholeNumberOf(subject) : undefined,
    /(^|_)(float|double|number)$/.test(words) ? fractionOf(subject) : undefined,
    /^(local_)?time$/.test(words) ? dateTimeOf(subject).slice(11, 19) : undefined,
    textNamed(name, subject),
    textOf(subject),
    wholeNumberOf(subject),
    dateOf(subject),
    object,
  ]
}

/** The id of the object with this number. */
export function madeUpId(type: GraphQLLeafType, subject: Subject): unknown {
  const { field, owner, number } = subject
  if (type.name === 'Int' || type.name === 'BigInt') return number
  const isUuid = [type.name, field].some((name) => /[ug]uid$/i.test(name))
  const isPlain = type.name === 'ID' || IDENTIFIER.test(snakeCase(field))
  const guess = isUuid ? uuidOf(owner, number) : isPlain ? String(number) : undefined
  return firstThatFits(type, [guess]) ?? madeUpLeaf(type, subject, number)
}
