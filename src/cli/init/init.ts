import { lstatSync, mkdirSync, writeFileSync } from 'node:fs'
import { dirname, join, resolve } from 'node:path'
import { messageOf } from '../../core/errors.ts'
import { CommandFailure } from '../../core/problems.ts'
import { inspectConfig } from '../../gateway/inspect.ts'
import { printProblem } from '../output.ts'
import { type Backend, backendsOf, type InitOptions } from './backends.ts'
import { projectFiles, upstreamOf } from './project-files.ts'
import { type Sample, STARTER_SAMPLE, sampleOf } from './sample.ts'

export async function init(folder: string, options: InitOptions): Promise<void> {
  const backends = await backendsOf(options)
  const isStarter = backends.some((backend) => backend.kind === 'starter')
  const sample = isStarter ? STARTER_SAMPLE : await tryOut(backends)
  const files = projectFiles(backends, sample, resolve(folder))
  writeNew(folder, files)

  const hasBackend = !isStarter && backends.every(({ isGuessed }) => !isGuessed)
  const lines = [
    `Wrote ${[...files.keys()].map((name) => join(folder, name)).join(', ')}.`,
    ...backends.flatMap(({ name, url, isGuessed }) =>
      isGuessed ? `The URL of "${name}" is a guess, ${url}. Put the right one in weft.yaml.` : [],
    ),
    '',
    'Next:',
    ...(resolve(folder) === process.cwd() ? [] : [`  cd ${forShell(folder)}`]),
    hasBackend
      ? '  npx weft serve --watch          # add --mock for made-up data, with no backend'
      : '  npx weft serve --watch --mock   # leave out --mock once the backend runs',
    ...(sample ? [`  curl ${forShell(`http://127.0.0.1:4000/home${sample.search}`)}`] : []),
    '',
    'GraphiQL is then at http://127.0.0.1:4000/graphql.',
  ]
  process.stdout.write(`${lines.join('\n')}\n`)
}

/** Loads the backends before anything is written, so that a project which would not run is never left behind. */
async function tryOut(backends: readonly Backend[]): Promise<Sample | undefined> {
  const upstreams = Object.fromEntries(backends.map((backend) => [backend.name, upstreamOf(backend, String)]))
  const config = { upstreams, bffs: { mobile: { port: 0 } } }
  const { bffs, warnings } = await inspectConfig({ config, purpose: 'check' })
  for (const warning of warnings) printProblem(warning)
  const sdl = bffs.get('mobile')?.sdl
  return sdl && sampleOf(sdl)
}

function writeNew(folder: string, files: ReadonlyMap<string, string>): void {
  try {
    const paths = [...files.keys()].map((name) => join(folder, name))
    const taken = paths.filter((path) => lstatSync(path, { throwIfNoEntry: false }))
    if (taken.length > 0) throw new Error(`${taken.join(', ')} would be overwritten; name another folder`)
    for (const path of paths) mkdirSync(dirname(path), { recursive: true })
    for (const [name, text] of files) writeFileSync(join(folder, name), text, { flag: 'wx' })
  } catch (error) {
    throw new CommandFailure([`cannot write the project: ${messageOf(error)}`])
  }
}

function forShell(text: string): string {
  return /^[\w./:-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`
}
