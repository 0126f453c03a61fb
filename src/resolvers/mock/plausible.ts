import { snakeCase } from '../../schema/wire.ts'
import { between, hexOf, pick } from './seed.ts'

/** What a value is made up for. */
export interface Subject {
  /** The field's name, and that of the type that has it. */
  field: string
  owner: string
  /** The owner's number, as in "Customer 12". */
  number: number
  seed: number
}

type Make<Value> = (subject: Subject) => Value
type Rules<Value> = readonly (readonly [RegExp, Make<Value>])[]

/** Matches a name in snake_case that ends in one of these words, or in its plural. */
const endsIn = (words: string): RegExp => new RegExp(`(^|_)(${words.replaceAll(' ', '|')})s?\\d*$`)
const oneOf =
  (choices: string): Make<string> =>
  ({ seed }) =>
    String(pick(choices.split(' '), seed))
const whole =
  (min: number, max: number): Make<number> =>
  ({ seed }) =>
    between(min, max, seed)
const hundredths =
  (min: number, max: number): Make<number> =>
  ({ seed }) =>
    between(min * 100, max * 100, seed) / 100

const wordsOf = (name: string): string => snakeCase(name).replaceAll('_', ' ').trim()
const capitalised = (text: string): string => text.charAt(0).toUpperCase() + text.slice(1)
const label = (name: string, number: number): string => `${capitalised(wordsOf(name))} ${number}`
const slug: Make<string> = ({ owner, number }) => `${wordsOf(owner).replaceAll(' ', '-')}-${number}`
const price: Make<number> = ({ seed }) => (between(2, 199, seed) * 100 + 99) / 100

export function uuidOf(...parts: (string | number)[]): string {
  return hexOf(...parts).replace(/^(.{8})(.{4}).(.{3}).(.{3})(.{12}).*/, '$1-$2-4$3-8$4-$5')
}

const DAY_MS = 86_400_000
const LATER = /(^|_)(updated?|modified|ends?|ended|until|expir[a-z]+|due|deliver[a-z]*|completed|closed|last)(_|$)/

/** No clock is read, since the data must be the same tomorrow. What sounds like an end comes after its object's start. */
export function dateOf({ field, number, seed }: Subject): Date {
  const name = snakeCase(field)
  if (name.includes('birth')) return new Date(Date.UTC(1970, 0, between(1, 11_000, seed)))
  const day = ((number * 37) % 330) + (LATER.test(name) ? between(1, 30, seed) : 0)
  return new Date(Date.UTC(2025, 0, 1) + day * DAY_MS + between(8 * 60, 18 * 60, seed) * 60_000)
}

export const dateTimeOf: Make<string> = (subject) => dateOf(subject).toISOString().replace('.000', '')

const MOMENT = endsIn('at date_time datetime timestamp time since until created updated modified expire expiry')
const MONEY = endsIn('price amount cost fee balance subtotal tax salary money decimal')
const PICTURE = /(^|_)(avatar|image|photo|picture|thumbnail|logo|icon)s?(_ur[li]s?)?$/
export const IDENTIFIER = endsIn('id')

/** Hosts, addresses and phone numbers are from the ranges that are kept for examples. The first match wins. */
const TEXTS: Rules<string> = [
  [endsIn('uuid guid'), ({ seed }) => uuidOf(seed)],
  [IDENTIFIER, ({ seed }) => String(between(1, 9000, seed))],
  [endsIn('email mail email_address'), (subject) => `${slug(subject)}@example.com`],
  [PICTURE, (subject) => `https://example.com/images/${slug(subject)}.png`],
  [endsIn('url uri link href website homepage'), (subject) => `https://example.com/${slug(subject)}`],
  [endsIn('host hostname domain'), (subject) => `${slug(subject)}.example.com`],
  [endsIn('ip ip_address ipv4'), ({ seed }) => `192.0.2.${between(1, 254, seed)}`],
  [endsIn('phone phone_number telephone mobile fax'), ({ seed }) => `+1 202 555 0${between(100, 199, seed)}`],
  [MOMENT, dateTimeOf],
  [endsIn('date day birthday date_of_birth'), (subject) => dateTimeOf(subject).slice(0, 10)],
  [endsIn('duration'), ({ seed }) => `${between(1, 600, seed)}s`],
  [MONEY, (subject) => price(subject).toFixed(2)],
  [endsIn('currency currency_code'), oneOf('EUR USD GBP')],
  [endsIn('country country_code'), oneOf('DE US GB FR JP')],
  [endsIn('locale language language_code lang'), oneOf('en de fr ja')],
  [endsIn('timezone time_zone'), oneOf('Europe/Berlin America/New_York Asia/Tokyo')],
  [endsIn('zip zip_code postcode postal_code'), ({ seed }) => String(between(10_000, 99_999, seed))],
  [endsIn('street address line'), ({ number }) => `${number} Example Street`],
  [endsIn('color colour'), ({ seed }) => `#${hexOf(seed).slice(0, 6)}`],
  [endsIn('status'), oneOf('active pending closed')],
  [endsIn('version'), ({ seed }) => `1.${between(0, 20, seed)}.0`],
  [endsIn('slug username user_name login handle'), slug],
  [endsIn('sku code reference'), ({ owner, number }) => `${owner.slice(0, 3).toUpperCase()}-${number}`],
  [endsIn('token cursor hash etag key secret password'), ({ seed }) => hexOf(seed).slice(0, 16)],
  [/^((full|display)_)?(name|title|label)$/, ({ owner, number }) => label(owner, number)],
  [
    endsIn('description summary text body content comment message note bio'),
    ({ field, owner, number }) => `This is the ${wordsOf(field)} of ${wordsOf(owner)} ${number}.`,
  ],
]

const WHOLE_NUMBERS: Rules<number> = [
  [IDENTIFIER, whole(1, 9000)],
  [MOMENT, (subject) => dateOf(subject).getTime() / 1000],
  [MONEY, (subject) => Math.round(price(subject) * 100)],
  // No list is longer, so a total is never less than what is shown of it.
  [/(^|_)total(_|$)/, whole(100, 999)],
  [endsIn('star rating quantity qty priority'), whole(1, 5)],
  [endsIn('count'), whole(1, 20)],
  [endsIn('age'), whole(18, 80)],
  [endsIn('year'), whole(2000, 2025)],
  [endsIn('month'), whole(1, 12)],
  [endsIn('day hour'), whole(1, 23)],
  [endsIn('page page_number'), whole(1, 1)],
  [endsIn('page_index offset'), whole(0, 0)],
]

const FRACTIONS: Rules<number> = [
  [MONEY, price],
  [endsIn('total'), price],
  [endsIn('star rating'), ({ seed }) => between(10, 50, seed) / 10],
  [endsIn('lat latitude'), hundredths(-90, 90)],
  [endsIn('lng lon longitude'), hundredths(-180, 180)],
  [endsIn('ratio rate margin share probability'), hundredths(0, 1)],
]

function byName<Value>(rules: Rules<Value>, name: string, subject: Subject): Value | undefined {
  const words = snakeCase(name)
  return rules.find(([pattern]) => pattern.test(words))?.[1](subject)
}

/** `name` is the field's, or that of a scalar such as `EmailAddress`. It gives `undefined` where that says nothing. */
export function textNamed(name: string, subject: Subject): string | undefined {
  return byName(TEXTS, name, subject)
}

export function textOf(subject: Subject): string {
  return textNamed(subject.field, subject) ?? label(subject.field, subject.number)
}

export function wholeNumberOf(subject: Subject): number {
  return byName(WHOLE_NUMBERS, subject.field, subject) ?? between(1, 100, subject.seed)
}

export function fractionOf(subject: Subject): number {
  return byName(FRACTIONS, subject.field, subject) ?? hundredths(1, 100)(subject)
}

export function flagOf({ field, seed }: Subject): boolean {
  return /^(ok|success|successful)$/.test(field) || seed % 2 === 0
}
