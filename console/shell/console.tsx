import type { VNode } from 'preact'
import { useEffect } from 'preact/hooks'
import { usePlace } from '../data/place.ts'
import type { Overview } from '../data/types.ts'
import { OFTEN_MS, useLive } from '../data/use-live.ts'
import { headlineOf, isTrouble } from '../overview/health.ts'
import { formatClock } from '../parts/format.ts'
import { Icon } from '../parts/icon.tsx'
import { Loaded } from '../parts/states.tsx'
import { PAGES } from './pages.ts'
import { TopBar } from './top-bar.tsx'

/** All that a user with a token sees. */
export function Console({ onSignOut }: { onSignOut(why?: string): void }): VNode {
  const { page: id, choices } = usePlace()
  const page = PAGES.find((one) => one.id === id) ?? PAGES[0]
  const live = useLive<Overview>('activity', OFTEN_MS)
  const { data, error } = live
  const health = error ? undefined : data?.health

  useEffect(() => {
    if (error?.isAboutToken) onSignOut(error.message)
  }, [error, onSignOut])
  useEffect(() => {
    document.title = `${health && isTrouble(health) ? headlineOf(health) : page.title} · Weft`
  }, [health, page])

  return (
    <>
      <TopBar page={page} health={health} isOffline={error !== undefined} onSignOut={() => onSignOut()} />
      {error && data && (
        <div class="offline" role="alert">
          <Icon name="failing" />
          <p>
            <strong>{error.message}</strong> This is how things stood at {formatClock(data.now)}. The console keeps
            trying.
          </p>
        </div>
      )}
      <main class={`page page-${page.id} ${error && data ? 'outdated' : ''}`}>
        <Loaded live={live}>{(overview) => <page.Content overview={overview} choices={choices} />}</Loaded>
      </main>
    </>
  )
}
