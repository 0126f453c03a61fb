/** A query or a form that can be changed. Every pair that is not touched keeps its place and its spelling. */
export class Parameters {
  #pairs: { name: string; text: string }[]

  constructor(text: string) {
    this.#pairs = pairsOf(text)
  }

  has(name: string): boolean {
    return this.#pairs.some((pair) => isOf(pair.name, name))
  }

  remove(name: string): void {
    this.#pairs = this.#pairs.filter((pair) => !isOf(pair.name, name))
  }

  rename(name: string, to: string): void {
    if (!this.has(name) || name === to) return
    this.remove(to)
    for (const pair of this.#pairs.filter((one) => isOf(one.name, name))) {
      pair.name = to + pair.name.slice(name.length)
      pair.text = encodeURIComponent(pair.name) + pair.text.replace(/^[^=]*/, '')
    }
  }

  /** `text` is encoded pairs. They take the place of the first of that name. */
  replace(name: string, text: string): void {
    const at = this.#pairs.findIndex((pair) => isOf(pair.name, name))
    if (at < 0) return
    this.remove(name)
    this.#pairs = [...this.#pairs.slice(0, at), ...pairsOf(text), ...this.#pairs.slice(at)]
  }

  append(text: string): void {
    this.#pairs = [...this.#pairs, ...pairsOf(text)]
  }

  toString(): string {
    return this.#pairs.map(({ text }) => text).join('&')
  }
}

function pairsOf(text: string): { name: string; text: string }[] {
  return text
    .split('&')
    .filter(Boolean)
    .map((pair) => ({ name: nameOf(pair), text: pair }))
}

function nameOf(pair: string): string {
  // URLSearchParams would take a "?" off the start.
  const [name = ''] = new URLSearchParams(`&${pair}`).keys()
  // Express reads `[role]` as `role`.
  return name.replace(/^\[([^\]]+)\]/, '$1')
}

/** Many backends read `role[]` and `role[0]` as `role`. */
function isOf(given: string, name: string): boolean {
  return given === name || given.startsWith(`${name}[`)
}
