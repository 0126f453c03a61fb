import { dirname, join, resolve } from 'node:path'
import { messageOf } from '../core/errors.ts'
import { CommandFailure, formatPlace, formatProblem, type Problem, UsageError } from '../core/problems.ts'
import { property, propertyAt } from '../core/values.ts'
import { NOT_SENT } from '../gateway/services/bundle.ts'
import { collectBundle } from '../gateway/services/collect-bundle.ts'

export async function publish(file: string, { admin, dryRun }: { admin: string; dryRun?: boolean }): Promise<void> {
  const token = process.env.WEFT_ADMIN_TOKEN?.trim()
  if (!token) throw new UsageError("set WEFT_ADMIN_TOKEN to the admin port's token, or to your team's")
  if (!/^[ -~]+$/.test(token)) throw new UsageError('WEFT_ADMIN_TOKEN has a character that no header can hold')
  if (!/^https?:\/\/[^@?#]+$/.test(admin) || !URL.canParse(admin)) {
    throw new UsageError('--admin must be the URL of the admin port, such as http://127.0.0.1:4100')
  }

  const { name, bundle, warnings } = await collectBundle(file)
  const url = `${admin.replace(/\/+$/, '')}/services/${name}${dryRun ? '?dryRun=true' : ''}`
  const headers = { authorization: `Bearer ${token}`, 'content-type': 'application/json' }
  const response = await fetch(url, { method: 'PUT', headers, body: JSON.stringify(bundle), redirect: 'manual' }).catch(
    (error: Error) => {
      throw new CommandFailure([`cannot reach the admin port at ${admin}: ${messageOf(error.cause ?? error)}`])
    },
  )
  const reply: unknown = await response.json().catch(() => undefined)

  // The gateway knows each file by the service's name and its path from the service's file.
  const ownFile = new RegExp(`(?<=^| at )${name.replaceAll('.', '\\.')}/([^:]+)(?=:\\d)`, 'g')
  const withOwnPaths = (lines: unknown): string[] =>
    [lines ?? []].flat().map((line) => String(line).replace(ownFile, (_, path: string) => join(dirname(file), path)))

  const version = property(reply, 'version')
  if (!response.ok || version === undefined) {
    const why = property(reply, 'detail') ?? 'Is this the admin port?'
    const problems = withOwnPaths(propertyAt(reply, ['details', 'problems']))
    throw new CommandFailure(
      problems.length > 0 ? problems : [`${admin} answered with status ${response.status}. ${why}`],
    )
  }
  for (const warning of withOwnPaths(property(reply, 'warnings'))) {
    process.stderr.write(`${withRealCause(warning, warnings)}\n`)
  }
  process.stdout.write(
    dryRun ? `${name} would be accepted. Nothing was changed.\n` : `${name} is published, as version ${version}.\n`,
  )
}

/** The gateway knows only that a file did not come. Why not was found here, at the same place. */
function withRealCause(warning: string, own: readonly Problem[]): string {
  if (!warning.includes(NOT_SENT)) return warning
  const [place = ''] = warning.split(': warning: ')
  const found = own.find((problem) => resolve(formatPlace(problem)) === resolve(place))
  return found ? formatProblem(found) : warning
}
