import { WeftError } from '../core/errors.ts'
import { formatProblem } from '../core/problems.ts'
import type { ServedRequest } from '../core/request.ts'
import { isFields } from '../core/values.ts'
import type { AdminRoute, Controls } from './admin-api.ts'
import { withoutSecrets } from './bundle-secrets.ts'
import { PAGING, readPage } from './paging.ts'
import { isDryRun } from './query.ts'
import { type History, rolledBack, withVersion } from './registry.ts'
import type { ServiceDetail, ServiceSummary } from './views.ts'

const SERVICE = '/services/:name'
const ROLLBACK = '/services/:name/rollback'

const NO_SERVICE = new WeftError(
  'NOT_FOUND',
  'No service of this name has been published. One in a file is changed there.',
)
const NO_EARLIER_VERSION = new WeftError('CONFLICT', 'This service has no earlier version to go back to.')
const NO_BUNDLE = new WeftError('BAD_USER_INPUT', 'The body must be a JSON object that describes the service.')

type Change = (history: History | undefined) => History | undefined

/** The registry's part of the admin API. */
export function serviceRoutes(controls: Controls): AdminRoute[] {
  function summaryOf(name: string, { versions }: History): ServiceSummary {
    const { version, publishedAt } = versions.at(-1) ?? {}
    const problems = controls.problemsOf(name).map(formatProblem)
    return { name, version, publishedAt, isServed: problems.length === 0, problems }
  }

  const list: AdminRoute['answer'] = async ({ request, grant }) => {
    const reached = [...(await controls.registry.all())].filter(([name]) => grant.reaches(name))
    const summaries = reached.map(([name, history]) => summaryOf(name, history))
    return readPage(request, async ({ offset, size }) => summaries.slice(offset, offset + size))
  }

  const show: AdminRoute['answer'] = async ({ name }): Promise<ServiceDetail> => {
    const history = existing(await controls.registry.historyOf(name))
    const versions = history.versions.map(({ version, publishedAt }) => ({ version, publishedAt }))
    return { ...summaryOf(name, history), versions, bundle: withoutSecrets(history.versions.at(-1)?.bundle) }
  }

  const changing =
    (changeOf: (request: ServedRequest) => Promise<Change>): AdminRoute['answer'] =>
    async ({ request, name }) => {
      const dryRun = isDryRun(request)
      const { history, warnings } = await controls.changeService(name, await changeOf(request), dryRun)
      return { name, version: history?.versions.at(-1)?.version ?? null, dryRun, warnings: warnings.map(formatProblem) }
    }

  const routes = [
    { method: 'GET', path: '/services', parameters: PAGING, answer: list },
    { method: 'GET', path: SERVICE, answer: show },
    { method: 'PUT', path: SERVICE, parameters: ['dryRun'], answer: changing(publishing) },
    { method: 'DELETE', path: SERVICE, parameters: ['dryRun'], answer: changing(async () => removal) },
    { method: 'POST', path: ROLLBACK, parameters: ['dryRun'], answer: changing(async () => rollback) },
  ]
  return routes.map((route) => ({ ...route, isForTeams: true }))
}

async function publishing(request: ServedRequest): Promise<Change> {
  const bundle = await request.json()
  if (!isFields(bundle)) throw NO_BUNDLE
  return (history) => withVersion(history, bundle)
}

const removal: Change = (history) => void existing(history)

const rollback: Change = (history) => {
  const earlier = rolledBack(existing(history))
  if (!earlier) throw NO_EARLIER_VERSION
  return earlier
}

function existing(history: History | undefined): History {
  if (!history) throw NO_SERVICE
  return history
}
