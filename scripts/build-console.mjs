// Bundles the console, with the libraries that it uses, into the few files that the admin port serves.
import { copyFileSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { build } from 'rolldown'

const read = (path) => readFileSync(path, 'utf8')
const noticeOf = (name) => `/*! ${name}\n\n${read(`node_modules/${name}/LICENSE`).trim()}\n*/\n`

function bundle(input, file, postBanner) {
  return build({
    input,
    platform: 'browser',
    tsconfig: 'console/tsconfig.json',
    transform: { target: 'es2022' },
    output: { file, format: 'iife', minify: true, postBanner },
  })
}

export async function buildConsole(folder) {
  await bundle('./console/main.tsx', `${folder}/app.js`, noticeOf('preact') + noticeOf('uplot'))
  await bundle('./console/graphiql/frame.ts', `${folder}/graphiql.js`)

  // Each sheet of the console itself is in a cascade layer, so their order does not matter.
  const sheets = readdirSync('console', { recursive: true }).filter((name) => /(?<!frame)\.css$/.test(name))
  const styles = [
    noticeOf('uplot'),
    '@layer library, base, parts, pages;',
    `@layer library { ${read('node_modules/uplot/dist/uPlot.min.css')} }`,
    ...sheets.sort().map((name) => read(`console/${name}`)),
  ]
  writeFileSync(`${folder}/app.css`, styles.join('\n'))
  copyFileSync('console/graphiql/frame.css', `${folder}/graphiql.css`)
  for (const name of ['index.html', 'icon.svg']) copyFileSync(`console/${name}`, `${folder}/${name}`)
}
