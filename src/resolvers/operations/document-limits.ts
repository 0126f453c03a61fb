import {
  type DocumentNode,
  type FragmentDefinitionNode,
  Kind,
  Lexer,
  type SelectionSetNode,
  type Source,
  TokenKind,
} from 'graphql'
import { type Limits, limitExceeded } from '../../core/limits.ts'

const OPENING = new Set<string>([TokenKind.BRACE_L, TokenKind.BRACKET_L, TokenKind.PAREN_L])
const CLOSING = new Set<string>([TokenKind.BRACE_R, TokenKind.BRACKET_R, TokenKind.PAREN_R])

/** Counts a document's tokens, and throws on too many or too deep. It runs before the parser, which is recursive. */
export function countTokens(source: Source, limits: Limits): number {
  // The lexer passes over comments, but keeps a token for each. It reads a run of them in one go, so they are counted first.
  let comments = 0
  for (const _ of source.body.matchAll(/#[^\n\r]*/g))
    if (++comments > limits.tokens) throw limitExceeded('tokens', limits)

  const lexer = new Lexer(source)
  let tokens = 0
  let nesting = 0
  for (let { kind } = lexer.advance(); kind !== TokenKind.EOF; { kind } = lexer.advance()) {
    if (++tokens > limits.tokens) throw limitExceeded('tokens', limits)
    if (CLOSING.has(kind)) nesting--
    else if (OPENING.has(kind) && ++nesting > limits.nesting) throw limitExceeded('nesting', limits)
  }
  return tokens + comments
}

interface Size {
  depth: number
  aliases: number
  selections: number
}

const NOTHING: Size = { depth: 0, aliases: 0, selections: 0 }

/**
 * Throws on a document that is too large with its fragments expanded. It expands none: each is measured once, so the
 * time is linear. It runs before validation, and tells whether fragments form a cycle, which has no size.
 */
export function checkExpandedSize({ definitions }: DocumentNode, limits: Limits): { hasCycle: boolean } {
  const written = definitions.filter((node) => node.kind === Kind.FRAGMENT_DEFINITION)
  const fragments = new Map(written.map((node) => [node.name.value, node]))
  const sizes = new Map<FragmentDefinitionNode, Size | 'measuring'>()
  let hasCycle = false

  function sizeOfFragment(fragment: FragmentDefinitionNode | undefined): Size {
    if (!fragment) return NOTHING
    const known = sizes.get(fragment)
    if (known === 'measuring') hasCycle = true
    if (known) return known === 'measuring' ? NOTHING : known
    sizes.set(fragment, 'measuring')
    const size = sizeOf(fragment.selectionSet)
    sizes.set(fragment, size)
    return size
  }

  function sizeOf(selectionSet: SelectionSetNode | undefined): Size {
    const size = { ...NOTHING }
    for (const node of selectionSet?.selections ?? []) {
      const isField = node.kind === Kind.FIELD
      const inner =
        node.kind === Kind.FRAGMENT_SPREAD ? sizeOfFragment(fragments.get(node.name.value)) : sizeOf(node.selectionSet)
      add(size, {
        depth: inner.depth + Number(isField),
        aliases: inner.aliases + Number(isField && node.alias !== undefined),
        selections: inner.selections + 1,
      })
    }
    return size
  }

  const total = { ...NOTHING }
  for (const node of definitions) if (node.kind === Kind.OPERATION_DEFINITION) add(total, sizeOf(node.selectionSet))
  // Validation also walks a fragment that nothing uses.
  for (const node of written) if (!sizes.has(node)) add(total, sizeOfFragment(node))
  for (const name of ['depth', 'selections', 'aliases'] as const) {
    if (total[name] > limits[name]) throw limitExceeded(name, limits)
  }
  return { hasCycle }
}

function add(total: Size, more: Size): void {
  total.depth = Math.max(total.depth, more.depth)
  total.aliases += more.aliases
  total.selections += more.selections
}
