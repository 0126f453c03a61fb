import { readFileSync, statSync, writeFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { nodeLaunch, startContender } from './processes.js'

const WEFT = join(import.meta.dirname, '../../dist/cli/weft.js')
const FACTOR = 10

/** An OpenAPI 3 document in JSON with `factor` copies of its paths and schemas, each under names of its own. */
function multiplied(text, factor) {
  const copies = Array.from({ length: factor }, (_, copy) => {
    const renamed = text
      .replaceAll('#/components/schemas/', `$&c${copy}_`)
      .replace(/"operationId":\s*"/g, `$&c${copy}_`)
    return JSON.parse(renamed)
  })
  const gather = (part, rename) =>
    Object.fromEntries(
      copies.flatMap((copy, at) => Object.entries(part(copy)).map(([name, value]) => [rename(name, at), value])),
    )
  const paths = gather(
    (copy) => copy.paths,
    (path, at) => `/c${at}${path}`,
  )
  const schemas = gather(
    (copy) => copy.components.schemas,
    (name, at) => `c${at}_${name}`,
  )
  return JSON.stringify({ ...copies[0], paths, components: { ...copies[0].components, schemas } }, null, 2)
}

async function firstRequest(url) {
  const body = JSON.stringify({ query: '{ __typename }' })
  const response = await fetch(`${url}/graphql`, {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body,
  })
  if (!(await response.json()).data) throw new Error(`Weft answered with status ${response.status} and no data`)
}

async function timeLaunch(document, { backend, folder }) {
  const config = join(folder, 'import.json')
  const upstreams = { api: { rest: backend.restUrl, openapi: document, expose: ['*'] } }
  writeFileSync(config, JSON.stringify({ upstreams, bffs: { mobile: { port: '${env.PORT}' } } }))
  const launch = nodeLaunch([WEFT, 'serve', '-c', config], process.env)
  const { startMs, usage, stop } = await startContender(launch, firstRequest)
  const { peakBytes } = await usage()
  await stop()
  return { startMs, peakBytes }
}

/** Times `weft serve` up to its first reply, with all of a document exposed, and with one ten times its size. */
export async function measureImport(document, options) {
  const large = join(options.folder, 'large.json')
  writeFileSync(large, multiplied(readFileSync(document, 'utf8'), FACTOR))
  const sizes = [resolve(document), large].map((path) => ({ path, bytes: statSync(path).size, rounds: [] }))
  for (let launch = 0; launch < options.launches; launch++) {
    for (const { path, rounds } of sizes) rounds.push(await timeLaunch(path, options))
  }
  return sizes
}
