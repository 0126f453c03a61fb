import { readFileSync } from 'node:fs'
import { Kind, parse } from 'graphql'

const sdl = readFileSync(new URL('../../directives.graphql', import.meta.url), 'utf8')
const { definitions } = parse(sdl, { noLocation: true })

export const WEFT_DIRECTIVES = definitions.filter((node) => node.kind === Kind.DIRECTIVE_DEFINITION)
export const WEFT_SCALARS = definitions.filter((node) => node.kind === Kind.SCALAR_TYPE_DEFINITION)

export function isWeftDirective(name: string): boolean {
  return WEFT_DIRECTIVES.some((node) => node.name.value === name)
}
