import type { VNode } from 'preact'
import { linkTo } from '../data/place.ts'
import { switchTheme } from '../data/theme.ts'
import type { Health } from '../data/types.ts'
import { headlineOf, isTrouble } from '../overview/health.ts'
import { Icon, type IconName } from '../parts/icon.tsx'
import { type ConsolePage, PAGES } from './pages.ts'

interface Props {
  page: ConsolePage
  health: Health | undefined
  isOffline: boolean
  onSignOut(): void
}

export function TopBar({ page, health, isOffline, onSignOut }: Props): VNode {
  return (
    <header class="top-bar">
      <div class="brand">
        <img src="console/icon.svg" alt="" width="26" height="26" />
        Weft
      </div>
      <nav aria-label="Pages">
        {PAGES.map(({ id, title }) => (
          <a key={id} href={linkTo(id)} aria-current={id === page.id ? 'page' : undefined}>
            {title}
          </a>
        ))}
      </nav>
      <div class="tools">
        {page !== PAGES[0] && health && isTrouble(health) ? (
          <a class={`badge alarm tone-${health.level}`} href={linkTo('overview')}>
            <Icon name={health.level} />
            <span>{headlineOf(health)}</span>
          </a>
        ) : (
          <span class={`liveness tone-${isOffline ? 'failing' : 'ok'}`}>{isOffline ? 'Offline' : 'Live'}</span>
        )}
        <IconButton icon="theme" name="Switch between light and dark" onClick={switchTheme} />
        <IconButton icon="leave" name="Sign out" onClick={onSignOut} />
      </div>
    </header>
  )
}

function IconButton({ icon, name, onClick }: { icon: IconName; name: string; onClick(): void }): VNode {
  return (
    <button type="button" class="icon-button" aria-label={name} title={name} onClick={onClick}>
      <Icon name={icon} />
    </button>
  )
}
