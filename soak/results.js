const MOST_EXAMPLES = 3
/** What the last third of a run may hold beyond the middle third. */
const MOST_GROWTH = { bytes: 1.1, handles: 1.5 }

export class Counts extends Map {
  slowestMs = 0

  add(name) {
    this.set(name, (this.get(name) ?? 0) + 1)
  }
}

/** What must never happen, by its kind. */
export class Findings extends Counts {
  add(kind, example) {
    super.add(kind)
    if (this.get(kind) <= MOST_EXAMPLES) console.error(`${kind}: ${example.slice(0, 2000)}`)
  }
}

/** Lehmer's generator. */
export function seededRandom(seed) {
  let state = (seed * 1_103_515_245) % 2_147_483_647 || 1
  function next() {
    state = (state * 48_271) % 2_147_483_647
    return state / 2_147_483_647
  }
  return { next, pick: (items) => items[Math.floor(next() * items.length)] }
}

/** Gives a row with the medians of each third of one gateway's readings. */
export function checkLevel(name, usages, findings) {
  const thirdsOf = (measure) =>
    [0, 1, 2].map((third) => {
      const part = usages.slice((third * usages.length) / 3, ((third + 1) * usages.length) / 3)
      return part.map((usage) => usage[measure]).sort((a, b) => a - b)[Math.floor(part.length / 2)]
    })
  for (const [measure, most] of Object.entries(MOST_GROWTH)) {
    const [, middle, last] = thirdsOf(measure)
    if (last > middle * most) findings.add('growth', `${name}: ${measure} went from ${middle} to ${last}`)
  }
  return [
    name,
    thirdsOf('bytes')
      .map((bytes) => Math.round(bytes / 2 ** 20))
      .join(', '),
    thirdsOf('handles').join(', '),
  ]
}

function table(columns, rows) {
  const line = (cells) => `| ${cells.map((cell) => cell.toLocaleString('en')).join(' | ')} |`
  return [line(columns), `|${'---|'.repeat(columns.length)}`, ...rows.map(line)].join('\n')
}

export function report({ counts, faultCounts, levels, findings, placed }) {
  return [
    table(['Fault', 'Times'], [...faultCounts].sort()),
    table(
      ['Requests', 'Count'],
      [...[...counts].sort(), ['orders placed', placed], ['slowest reply, ms', counts.slowestMs]],
    ),
    table(['After a collection, in each third', 'Heap and buffers, MB', 'Handles'], levels),
    findings.size > 0 ? table(['Failed', 'Times'], [...findings]) : 'Nothing went wrong.',
  ].join('\n\n')
}
