import type { CallOutcome } from '../../core/call-outcome.ts'
import type { BffFacts, Overview, UpstreamFacts } from './overview.ts'

/** A colour, and the sentences that go with it. The first one of `what` can stand alone, as a headline. */
export interface Health {
  level: 'failing' | 'warning' | 'ok' | 'idle'
  what: string
  affects?: string | undefined
  advice?: string | undefined
}

type Judged<Facts> = Facts & { health: Health }

const FAILING_SHARE = 0.5
const WARNING_SHARE = 0.02
const SLOW_MS = 1000
/** Or this many times the usual, unless that is still quick. */
const SLOWER_BY = 5
const QUICK_MS = 250
/** How long a screen counts as hurt, or as using an upstream. */
const LATELY_MS = 60_000
/** How long after a failure an answer must come to be more than the luck of a flaky backend. */
const RECOVERED_MS = 2000
const MOST_NAMED = 4

const ADVICE: Partial<Record<CallOutcome, string>> = {
  unreachable: 'Check that it is running, and that its address in the config is right.',
  timeout: 'It takes calls and does not answer in time. Look at its load, and at what it waits for.',
  overloaded: 'More calls wait for it than its concurrency allows. Look at why it is slow before you raise that.',
  error: 'Search its own log for the id of a failed request, which it got as X-Request-Id.',
}

export function diagnoseUpstream(upstream: UpstreamFacts, now: number): Health {
  const { name, figures, breaker, failure, answeredAt = 0 } = upstream
  const hasFailedLast = failure !== undefined && failure.at >= answeredAt
  const isShut = breaker === 'open' || breaker === 'halfOpen'
  const reason = failure?.why ? ` Last failure: ${failure.why}.` : ''
  const blame = { affects: hurtScreens(upstream, now), advice: ADVICE[failure?.outcome ?? 'error'] ?? ADVICE.error }

  if (isShut)
    return {
      level: 'failing',
      what: `${name} is failing. Weft has stopped calling it, and tries again now and then.${reason}`,
      ...blame,
    }
  if (hasFailedLast && figures.failedShare >= FAILING_SHARE) {
    return { level: 'failing', what: `${name} fails ${percent(figures.failedShare)} of its calls.${reason}`, ...blame }
  }
  if (figures.failedShare >= WARNING_SHARE) {
    const failures = `has failed ${percent(figures.failedShare)} of its calls in the last ten seconds.${reason}`
    if (answeredAt - (failure?.at ?? 0) < RECOVERED_MS)
      return { level: 'warning', what: `${name} ${failures}`, ...blame }
    return {
      level: 'warning',
      what: `${name} answers again. It ${failures}`,
      affects: hurtScreens(upstream, now, 'got'),
      advice: 'Nothing, if it stays so: this clears within ten seconds.',
    }
  }
  if (hasFailedLast && figures.count === 0)
    return { level: 'warning', what: `${name} has failed its last call, and has had none since.${reason}`, ...blame }
  return withoutFailures(upstream, now)
}

function withoutFailures({ name, figures, hosts, usualP95, screens }: UpstreamFacts, now: number): Health {
  const down = hosts.filter(({ health }) => health === 'down').map(({ host }) => host)
  const users = screens.filter(({ usedAt }) => now - usedAt < LATELY_MS)
  if (down.length > 0 && down.length < hosts.length) {
    const what = `${down.length} of the ${hosts.length} hosts of ${name} ${down.length > 1 ? 'are' : 'is'} down.`
    return { level: 'warning', what, affects: 'The others take the calls.', advice: `Look at ${listOf(down)}.` }
  }
  const p95 = figures.p95 ?? 0
  if (p95 >= SLOW_MS || (p95 >= QUICK_MS && p95 > SLOWER_BY * (usualP95 ?? p95))) {
    const affects = users.length > 0 ? `It holds up ${listOf(namesOf(users))}.` : undefined
    return {
      level: 'warning',
      what: `${name} is slow. One call in twenty takes ${timeOf(p95)} or more.`,
      affects,
      // Quicker requests than that are not kept.
      advice:
        p95 >= SLOW_MS
          ? 'Open a slow request to see which calls take the time.'
          : 'Look at its load, and at what it waits for.',
    }
  }
  if (figures.count > 0) return { level: 'ok', what: `${name} is answering normally.` }
  if (down.length > 0)
    return { level: 'warning', what: `No host of ${name} has passed its last check.`, advice: ADVICE.unreachable }
  return { level: 'idle', what: `${name} has had no calls in the last ten seconds.` }
}

function hurtScreens({ screens }: UpstreamFacts, now: number, get: 'get' | 'got' = 'get'): string | undefined {
  const hurt = screens.filter(({ hurtAt = 0 }) => now - hurtAt < LATELY_MS)
  const sentence = (effect: string, start: string): string[] => {
    const some = hurt.filter((screen) => screen.effect === effect)
    return some.length > 0 ? [`${start} ${listOf(namesOf(some))}.`] : []
  }
  const sentences = [
    ...sentence('failed', `Clients ${get} errors in`),
    ...sentence('degraded', `Clients ${get} stale or fallback values in`),
    ...sentence('ok', 'Its failures have reached'),
  ]
  return sentences.join(' ') || undefined
}

export function diagnoseBff({ name, figures, links }: BffFacts, upstreams: readonly Judged<UpstreamFacts>[]): Health {
  const { count, failedShare, degradedShare, p95 } = figures
  if (count === 0) return { level: 'idle', what: `${name} has had no requests in the last ten seconds.` }
  const isSlow = (p95 ?? 0) >= SLOW_MS
  if (failedShare + degradedShare < WARNING_SHARE && !isSlow)
    return { level: 'ok', what: `${name} is answering normally.` }

  const troubled = upstreams.filter(
    ({ name: upstream, health }) =>
      isTrouble(health) && links.some((link) => link.upstream === upstream && link.rate > 0),
  )
  const parts = [
    failedShare > 0 && `${percent(failedShare)} have errors`,
    degradedShare > 0 && `${percent(degradedShare)} have stale or fallback values`,
    isSlow && `one in twenty takes ${timeOf(p95 ?? 0)} or more`,
  ]
  return {
    level: failedShare >= FAILING_SHARE ? 'failing' : 'warning',
    what: `Of the replies of ${name}, ${listOf(parts.filter((part) => part !== false))}.`,
    advice:
      troubled.length > 0
        ? `Look at ${listOf(troubled.map((upstream) => upstream.name))}.`
        : 'No backend is to blame. Open a recent request, and look for its id in the log: a filter, a resolver or overload may be.',
  }
}

/** The one thing to know first: a cause, where there is one, and not its effects. */
export function diagnoseGateway({ bffs, upstreams, store }: Pick<Overview, 'bffs' | 'upstreams' | 'store'>): Health {
  const ofStore: Health = {
    level: 'warning',
    what: 'Redis does not answer.',
    affects: 'Limits count in each process alone. New API keys, logins and idempotent writes are refused.',
    advice: 'Search the log for "store down".',
  }
  const worstOf = (all: readonly { health: Health }[]): Health[] =>
    ['failing', 'warning'].flatMap((level) =>
      all.map(({ health }) => health).filter((health) => health.level === level),
    )
  const causes = [...worstOf(upstreams), ...(store.isDown ? [ofStore] : [])]
  const [first] = [...causes, ...worstOf(bffs)]
  if (first)
    return causes.length > 1
      ? {
          ...first,
          what: `${first.what} ${causes.length - 1} more ${causes.length > 2 ? 'parts need' : 'part needs'} a look.`,
        }
      : first
  if (bffs.some(({ health }) => health.level === 'ok'))
    return { level: 'ok', what: 'Everything is answering normally.' }
  return { level: 'idle', what: 'No requests have come in the last ten seconds.' }
}

const isTrouble = ({ level }: Health): boolean => level === 'failing' || level === 'warning'

/** Sorted, so that a sentence does not change while it is read. */
const namesOf = (screens: UpstreamFacts['screens']): string[] =>
  screens.map(({ bff, screen }) => `${screen} (${bff})`).sort()

const percent = (share: number): string => (share < 0.01 ? 'under 1%' : `${Math.round(share * 100)}%`)

const timeOf = (ms: number): string => (ms < 1000 ? `${ms} ms` : `${ms / 1000} s`)

function listOf(names: readonly string[]): string {
  const named =
    names.length > MOST_NAMED ? [...names.slice(0, MOST_NAMED - 1), `${names.length - MOST_NAMED + 1} more`] : names
  return new Intl.ListFormat('en-GB').format(named)
}
