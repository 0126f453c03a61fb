import type { VNode } from 'preact'
import { Icon } from '../parts/icon.tsx'

const KEY = 'weft.theme'

export function applySavedTheme(): void {
  document.documentElement.style.colorScheme = localStorage.getItem(KEY) ?? ''
}

/** A second switch goes back to following the system. */
function switchTheme(): void {
  const ofSystem = matchMedia('(prefers-color-scheme: dark)').matches ? 'dark' : 'light'
  if ((localStorage.getItem(KEY) ?? ofSystem) !== ofSystem) localStorage.removeItem(KEY)
  else localStorage.setItem(KEY, ofSystem === 'dark' ? 'light' : 'dark')
  applySavedTheme()
}

export function ThemeButton(): VNode {
  const name = 'Switch between light and dark'
  return (
    <button type="button" class="icon-button" aria-label={name} title={name} onClick={switchTheme}>
      <Icon name="theme" />
    </button>
  )
}
