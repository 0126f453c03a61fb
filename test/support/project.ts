import { mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { onTestFinished } from 'vitest'
import { formatProblem } from '../../src/core/problems.ts'
import { inspectConfig } from '../../src/gateway/inspect.ts'

export const ROOT = fileURLToPath(new URL('../..', import.meta.url))

/** A temporary folder with these files. An object is written as JSON, which is also YAML. */
export function writeProject(files = {}) {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'weft-')))
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }))
  writeFiles(folder, files)
  return folder
}

export function writeFiles(folder, files) {
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true })
    const isBytes = typeof content === 'string' || Buffer.isBuffer(content)
    writeFileSync(join(folder, name), isBytes ? content : JSON.stringify(content, null, 2))
  }
}

/** What loading these files reports, one line each, with paths relative to their folder. */
export async function problemsOf(files, purpose = 'check') {
  const folder = writeProject(files)
  const problems = await inspectConfig({ config: join(folder, 'weft.yaml'), purpose }).then(
    ({ warnings }) => warnings,
    (error) => error.problems ?? Promise.reject(error),
  )
  return problems.map((problem) => formatProblem(problem).replaceAll(`${folder}/`, ''))
}

/** What is reported of one SDL file, under a config with a REST upstream `api` and the BFFs `mobile` and `web`. */
export function problemsOfSchema(sdl, config = {}, files = {}) {
  const base = {
    upstreams: { api: { rest: 'http://127.0.0.1:1' } },
    schema: 'schema.graphql',
    bffs: { mobile: { port: 0 }, web: { port: 0 } },
  }
  return problemsOf({ 'weft.yaml': { ...base, ...config }, 'schema.graphql': sdl, ...files })
}
