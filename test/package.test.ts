import { execFileSync } from 'node:child_process'
import { cpSync, existsSync, readFileSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { describe, expect, test } from 'vitest'
import { start } from './support/command.ts'
import { findProgram } from './support/programs.js'
import { ROOT, writeFiles, writeProject } from './support/project.ts'

const LONG = 300_000

/** The working tree as a clone would have it. Packing builds, so it must not happen under the other tests' feet. */
function copyOfProject() {
  const copy = writeProject()
  const listed = execFileSync('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard'], {
    cwd: ROOT,
    encoding: 'utf8',
  })
  for (const name of listed.split('\0').filter((name) => name && existsSync(join(ROOT, name))))
    cpSync(join(ROOT, name), join(copy, name))
  return copy
}

/** To build from git, npm installs every development package, and those that only tests use would take minutes. */
function dropTestPackages(copy) {
  const manifest = JSON.parse(readFileSync(join(copy, 'package.json'), 'utf8'))
  const forBuild = Object.entries(manifest.devDependencies).filter(([name]) =>
    /^(typescript$|rolldown$|preact$|uplot$|@types)/.test(name),
  )
  writeFiles(copy, { 'package.json': { ...manifest, devDependencies: Object.fromEntries(forBuild) } })
}

async function succeed(program, args, cwd) {
  const { code, stdout, stderr } = await start(program, args, { cwd }).exited
  expect(code, stdout + stderr).toBe(0)
  return stdout
}

async function expectDemoToRunWhenInstalledFrom(source) {
  const cwd = writeProject({ 'package.json': {} })
  await succeed('npm', ['install', '--prefer-offline', '--no-audit', '--no-fund', source], cwd)

  const demo = start(join(cwd, 'node_modules/.bin/weft'), ['demo'], {
    cwd,
    env: { SHOP_MOBILE_PORT: '0', SHOP_WEB_PORT: '0' },
  })
  const [, url, authorization] = await demo.printed(/curl -s (\S+\/web\/dashboard) -H "Authorization: ([^"]+)"/)
  const { orders } = await (await fetch(url, { headers: { authorization } })).json()
  expect(orders[0]).toMatchObject({ total: 27_700, items: [{ product: { stock: { available: true } } }, {}] })
  const [admin] = await demo.printed(/http\S+(?=#token=)/)
  expect(await (await fetch(`${admin}console/app.js`)).text()).toContain('Weft console')
  demo.child.kill('SIGTERM')
  expect(await demo.exited).toMatchObject({ code: 0, stderr: '' })
  expect(JSON.parse(readFileSync(join(cwd, 'node_modules/weft-gateway/weft.schema.json'), 'utf8')).required).toEqual([
    'upstreams',
    'bffs',
  ])
}

describe.skipIf(!findProgram('git') || !existsSync(join(ROOT, '.git')))(
  'installed in an empty folder, weft demo runs',
  () => {
    test('from the tarball', { timeout: LONG }, async () => {
      const copy = copyOfProject()
      symlinkSync(join(ROOT, 'node_modules'), join(copy, 'node_modules'))
      const tarball = (await succeed('npm', ['pack', '--silent'], copy)).trim()

      await expectDemoToRunWhenInstalledFrom(join(copy, tarball))
    })

    test('from a git URL', { timeout: LONG }, async () => {
      const copy = copyOfProject()
      dropTestPackages(copy)
      const asAuthor = ['-c', 'user.name=test', '-c', 'user.email=test@weft.example', '-c', 'commit.gpgsign=false']
      for (const args of [['init'], ['add', '--all'], [...asAuthor, 'commit', '--message', 'Copy']])
        await succeed('git', args, copy)

      await expectDemoToRunWhenInstalledFrom(`git+${pathToFileURL(copy)}`)
    })
  },
)
