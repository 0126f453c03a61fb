import fc from 'fast-check'
import { graphql } from 'graphql'
import { expect, test } from 'vitest'
import { federated } from '../support/federated.ts'
import { seeded } from '../support/seeded.ts'
import { federation2, plain } from '../support/subgraph.ts'

// One graph of nodes, served whole by graphql-js, and split at random over three subgraphs behind Weft.

const node = (id) => ({ id: String(id % 5) })

/** `needs` is a field's @requires, and `value` sees just that of its parent. */
const FIELDS = {
  size: { type: 'Int', value: ({ id }) => (id === '3' ? null : id * 2) },
  name: { type: 'String', value: ({ id }) => `n${id}` },
  next: { type: 'Node', value: ({ id }) => (id === '4' ? null : node(Number(id) + 1)) },
  near: { type: '[Node]', value: ({ id }) => [node(id * 2), node(id * 3 + 1)] },
  double: { type: 'Int', needs: 'size', value: ({ size }) => size * 2 },
  title: { type: 'String', needs: 'next { name } size', value: ({ next, size }) => `${next?.name} ${size}` },
  sums: { type: '[Int]', needs: 'near { double }', value: ({ near }) => near.map(({ double }) => double) },
  pick: {
    type: 'Node',
    needs: 'title next { next { size } }',
    value: (n) => node(n.title.length + (n.next?.next?.size ?? 0)),
  },
}
const NAMES = Object.keys(FIELDS)
const neededBy = (name) => FIELDS[name].needs?.match(/\w+/g) ?? []
const roots = { nodes: () => [0, 1, 3, 4, 1].map(node) }
const declare = (name) => `${name}: ${FIELDS[name].type}`

const whole = plain(`type Query { nodes: [Node], node: Node } type Node { id: ID!, ${NAMES.map(declare)} }`, {
  Query: roots,
  Node: Object.fromEntries(NAMES.map((name) => [name, (parent) => resolveWhole(FIELDS[name], parent)])),
})

async function resolveWhole({ needs, value }, parent) {
  if (!needs) return value(parent)
  const { data } = await graphql({ schema: whole, source: `{ node { ${needs} } }`, rootValue: { node: parent } })
  return value(data.node)
}

function subgraphOf(at, homes) {
  const own = NAMES.filter((name) => homes[name] === at)
  const external = new Set(own.flatMap(neededBy))
  const fields = [
    ...own.map((name) => declare(name) + (FIELDS[name].needs ? ` @requires(fields: "${FIELDS[name].needs}")` : '')),
    ...[...external].map((name) => `${declare(name)} @external`),
  ]
  const Node = Object.fromEntries(own.map((name) => [name, FIELDS[name].value]))
  const sdl = `type Node @key(fields: "id") { id: ID!, ${fields} }`
  return at === 0
    ? federation2(`${sdl} type Query { nodes: [Node] }`, { Node, Query: roots })
    : federation2(sdl, { Node })
}

/** Federation lets a subgraph require only what it does not serve. */
const splits = fc
  .record(Object.fromEntries(NAMES.map((name) => [name, fc.nat(2)])))
  .filter((homes) => NAMES.every((name) => neededBy(name).every((needed) => homes[needed] !== homes[name])))

/** Aliases are drawn from the fields' own names, so that they meet keys and requirements. */
function selections(depth) {
  const field = fc.constantFrom('id', ...NAMES).chain((name) => {
    if (!FIELDS[name]?.type.includes('Node')) return fc.constant(name)
    return depth === 0 ? fc.constant(`${name} { id }`) : selections(depth - 1).map((below) => `${name} ${below}`)
  })
  const alias = fc.option(fc.constantFrom('id', ...NAMES), { freq: 2 })
  const keyOf = ([alias, text]) => alias ?? text.split(' ')[0]
  return fc
    .uniqueArray(fc.tuple(alias, field), { minLength: 1, maxLength: 4, selector: keyOf })
    .map((fields) => `{ ${fields.map(([alias, text]) => (alias ? `${alias}: ${text}` : text)).join(' ')} }`)
}

test.each(fc.sample(splits, seeded(3)))('a graph that is split as %j answers as the whole one does', async (homes) => {
  const { query } = await federated(Object.fromEntries([0, 1, 2].map((at) => [`s${at}`, subgraphOf(at, homes)])))

  const answersAlike = fc.asyncProperty(selections(2), async (below) => {
    const source = `{ nodes ${below} }`
    expect(await query(source)).toEqual(await graphql({ schema: whole, source }))
  })
  await fc.assert(answersAlike, seeded(10))
})
