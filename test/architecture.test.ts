import { readdirSync, readFileSync } from 'node:fs'
import { dirname, join, relative, sep } from 'node:path'
import ts from 'typescript'
import { expect, test } from 'vitest'
import { ROOT } from './support/project.ts'

/** From the top down. Folders on one level do not import each other. */
const LEVELS = [
  ['cli'],
  ['gateway'],
  ['admin'],
  ['bff-mobile', 'bff-web'],
  ['server'],
  ['pipeline'],
  ['resolvers'],
  ['schema'],
  ['upstreams'],
  ['store', 'telemetry'],
  ['core'],
]

const SOURCE = join(ROOT, 'src')
const levelOf = (folder) => LEVELS.findIndex((level) => level.includes(folder))
const folderOf = (path) => relative(SOURCE, path).split(sep)[0]

const imports = readdirSync(SOURCE, { recursive: true })
  .filter((name) => name.endsWith('.ts'))
  .flatMap((name) => {
    const text = readFileSync(join(SOURCE, name), 'utf8')
    const imported = ts.preProcessFile(text).importedFiles.map(({ fileName }) => fileName)
    const resolved = [...text.matchAll(/require\.resolve\('(.*?)'\)/g)].map(([, specifier]) => specifier)
    return [...imported, ...resolved].map((specifier) => ({ file: join(SOURCE, name), specifier }))
  })

test('every folder has its place in the order', () => {
  expect(readdirSync(SOURCE).filter((folder) => levelOf(folder) < 0)).toEqual([])
})

test('a folder imports only from those below it', () => {
  const crossings = imports
    .filter(({ specifier }) => specifier.startsWith('.'))
    .map(({ file, specifier }) => ({ file, from: folderOf(file), to: folderOf(join(dirname(file), specifier)) }))
    .filter(({ from, to }) => from !== to)

  expect(crossings.length).toBeGreaterThan(100)
  expect(crossings.filter(({ from, to }) => levelOf(to) <= levelOf(from))).toEqual([])
})

test('the source imports only packages that are installed with it', () => {
  const { dependencies } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'))
  const packages = imports.flatMap(({ specifier }) => /^(?!\.|node:)(@[^/]+\/)?[^/]+/.exec(specifier)?.[0] ?? [])

  expect([...new Set(packages)].sort()).toEqual(Object.keys(dependencies).sort())
})
