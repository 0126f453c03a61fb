import fc from 'fast-check'

const CONDITIONS = [
  '',
  '',
  '',
  '',
  '',
  '@skip(if: $a)',
  '@include(if: $a)',
  '@include(if: $b)',
  '@skip(if: true)',
  '@skip(if: $a) @include(if: $b)',
]

function writeOperation(choices, { fields, narrower, variables }) {
  let next = 0
  const pick = (options) => options[choices[next++ % choices.length] % options.length]
  const fragments = []

  function field(type, depth) {
    const usable = fields[type].filter(([, , inner]) => !inner || depth < 4)
    if (usable.length === 0) return '__typename'
    const [name, spellings, inner] = pick(usable)
    const args = pick(spellings)
    // Equal aliases then mean equal fields, which may merge.
    const alias = args ? `${name}_${spellings.indexOf(args)}: ` : pick(['', '', `${name}_again: `])
    return `${alias}${name}${args} ${pick(CONDITIONS)} ${inner ? selectionSet(inner, depth + 1) : ''}`
  }

  function selection(type, depth) {
    const kind =
      depth > 4
        ? 'field'
        : pick(
            fields[type].length
              ? ['field', 'field', 'field', 'field', 'inline', 'spread', 'typename']
              : ['inline', 'spread'],
          )
    if (kind === 'field') return field(type, depth)
    if (kind === 'typename') return '__typename'
    const on = pick([type, ...(narrower[type] ?? [])])
    if (kind === 'inline') return `... on ${on} ${pick(CONDITIONS)} ${selectionSet(on, depth + 1)}`
    const fresh = () => fragments[fragments.push({ on, body: selectionSet(on, depth + 1) }) - 1]
    const fragment = pick([undefined, ...fragments.filter((written) => written.on === on)]) ?? fresh()
    return `...F${fragments.indexOf(fragment)} ${pick(CONDITIONS)}`
  }

  const selectionSet = (type, depth) =>
    `{ ${Array.from({ length: pick([1, 2, 3]) }, () => selection(type, depth)).join('\n')} }`

  const body = [
    selectionSet('Query', 0),
    ...fragments.map(({ on, body }, at) => `fragment F${at} on ${on} ${body}`),
  ].join('\n')
  const used = Object.entries(variables).filter(([name]) => new RegExp(`\\$${name}\\b`).test(body))
  return `query ${used.length ? `(${used.map(([name, type]) => `$${name}: ${type}`).join(', ')})` : ''} ${body}`
}

/**
 * Valid queries on a graph. `fields` has for each type: a field, the spellings of its arguments, and the type of its
 * selection. `narrower` has the type conditions that fit a type, and `variables` their types, with `a` and `b` as booleans.
 */
export const queriesOn = (graph) =>
  fc.array(fc.noBias(fc.nat(9999)), { minLength: 150, maxLength: 150 }).map((choices) => writeOperation(choices, graph))
