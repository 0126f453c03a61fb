import { type Document, isAlias, isMap, isNode, isScalar, isSeq, type Node, type Pair } from 'yaml'

/** The key and the value at a path. One that leads nowhere gives the nearest above it. */
export function nodeAt(
  document: Document,
  path: readonly PropertyKey[],
): { key: Node | undefined; value: Node | undefined } {
  const asNode = (node: unknown): Node | undefined => (isNode(node) ? node : undefined)
  let key = asNode(document.contents)
  let value = key
  for (const step of path) {
    const owner = isAlias(value) ? value.resolve(document) : value
    const item = isSeq(owner) ? asNode(owner.items[Number(step)]) : undefined
    const pair = findPair(owner, String(step), document)
    if (!item && !pair) continue
    key = item ?? asNode(pair?.key)
    value = item ?? asNode(pair?.value) ?? key
  }
  return { key, value }
}

/** Finds a key in a map, or else in the maps that `<<` merges into it. */
function findPair(node: unknown, name: string, document: Document): Pair | undefined {
  if (isAlias(node)) return findPair(node.resolve(document), name, document)
  if (!isMap(node)) return undefined
  const named = (wanted: string): Pair | undefined =>
    node.items.find(({ key }) => isScalar(key) && (key.source ?? String(key.value)) === wanted)
  const merged = named('<<')?.value
  const sources = isSeq(merged) ? merged.items : [merged]
  return named(name) ?? sources.map((source) => findPair(source, name, document)).find(Boolean)
}
