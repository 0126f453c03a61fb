import { hash } from 'node:crypto'

// GraphQL names for what a document spells in its own way.

const LEGAL = /^(?!__)[A-Za-z_]\w*$/

const PUNCTUATION: Readonly<Record<string, string>> = {
  _: 'underscore',
  '-': 'dash',
  '.': 'dot',
  ' ': 'space',
  '/': 'slash',
  ':': 'colon',
  '+': 'plus',
  '*': 'star',
  '<': 'lt',
  '>': 'gt',
  '=': 'eq',
  '!': 'not',
  '@': 'at',
  $: 'dollar',
  '#': 'hash',
  '%': 'percent',
  '[': 'bracket',
}

function punctuationIn(spelling: string): string[] {
  return [...spelling].flatMap((character) => PUNCTUATION[character] ?? [])
}

/** Accents go, a letter with no Latin form becomes its code point, and a sign or lone punctuation is named. */
function wordsOf(spelling: string): string[] {
  const latin = spelling
    .replace(/^[+-](?=\d)/, (sign) => (sign === '+' ? 'plus ' : 'minus '))
    .normalize('NFKD')
    .replace(/\p{M}/gu, '')
    .replace(/(?![\w])[\p{L}\p{N}\p{So}]/gu, (letter) => ` u${letter.codePointAt(0)?.toString(16)} `)
  const words = latin.match(/[A-Za-z\d]+/g) ?? punctuationIn(spelling)
  return words.length > 0 ? words : ['empty']
}

export function upperFirst(word: string): string {
  return word.charAt(0).toUpperCase() + word.slice(1)
}

/** `URLPath` gives `urlPath`, and `IDs` gives `ids`. */
export function lowerFirst(word: string): string {
  return word.replace(/^[A-Z]+(?=[A-Z][a-z]{2})|^[A-Z]+/, (capitals) => capitals.toLowerCase())
}

function joined(spelling: string): string {
  const words = wordsOf(spelling)
  const isShouted = (word: string): boolean => words.length > 1 && word === word.toUpperCase()
  return words.map((word) => upperFirst(isShouted(word) ? word.toLowerCase() : word)).join('')
}

export function withLegalStart(name: string): string {
  return /^\d/.test(name) ? `_${name}` : name
}

/** It may start with a digit, since it may become the end of a longer name. */
export function pascalCase(spelling: string): string {
  return /^[A-Za-z\d]+$/.test(spelling) ? upperFirst(spelling) : joined(spelling)
}

export function camelCase(spelling: string): string {
  return /^[a-z][A-Za-z\d]*$/.test(spelling) ? spelling : withLegalStart(lowerFirst(pascalCase(spelling)))
}

export function isLegalName(spelling: string): boolean {
  return LEGAL.test(spelling)
}

/** An enum value keeps its spelling where GraphQL allows that. */
export function enumValueName(spelling: string): string {
  if (['true', 'false', 'null'].includes(spelling)) return spelling.toUpperCase()
  return isLegalName(spelling) ? spelling : withLegalStart(wordsOf(spelling).join('_'))
}

/** The name that something would like to have. */
export interface Claim {
  name: string
  /** As the document has it. */
  spelling: string
  /** Tells apart two claims with one spelling. */
  origin?: string
  /** The lowest wins. Default: 0. */
  rank?: number
  /** What it adds to the name if it loses. Default: the punctuation of its spelling, or else the spelling. */
  suffix?: string
}

/**
 * Gives each claim a name of its own. The result does not depend on their order: a contested name goes to the claim
 * that is spelled so already, and the others add a suffix that comes from their own spelling.
 */
export function assignNames(claims: readonly Claim[], reserved: readonly string[] = []): string[] {
  const names: string[] = []
  const taken = new Set(reserved)
  let waiting = claims.map((claim, at) => ({ claim, at })).sort((a, b) => compareClaims(a.claim, b.claim))
  for (const nameFor of [({ name }: Claim) => name, withSuffix, withDigest]) {
    waiting = waiting.filter(({ claim, at }) => {
      names[at] = nameFor(claim)
      return taken.size === taken.add(names[at]).size
    })
  }
  return names
}

function compareClaims(a: Claim, b: Claim): number {
  const closeness = ({ name, spelling }: Claim): number => (name === spelling ? 0 : isLegalName(spelling) ? 1 : 2)
  const byText = (x = '', y = ''): number => Number(x > y) - Number(x < y)
  return (
    (a.rank ?? 0) - (b.rank ?? 0) ||
    closeness(a) - closeness(b) ||
    byText(a.spelling, b.spelling) ||
    byText(a.origin, b.origin)
  )
}

function withSuffix({ name, spelling, suffix }: Claim): string {
  const marks = [...new Set(punctuationIn(spelling))].join('_')
  return `${name}_${wordsOf(suffix ?? (marks || spelling)).join('_')}`
}

function withDigest({ name, spelling, origin = '' }: Claim): string {
  return `${name}_${hash('sha256', `${spelling} ${origin}`).slice(0, 8)}`
}
