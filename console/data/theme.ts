export const THEME_KEY = 'weft.theme'

export const SYSTEM_IS_DARK = matchMedia('(prefers-color-scheme: dark)')

const systemTheme = (): string => (SYSTEM_IS_DARK.matches ? 'dark' : 'light')

export const currentTheme = (): string => localStorage.getItem(THEME_KEY) ?? systemTheme()

export function applySavedTheme(): void {
  document.documentElement.style.colorScheme = localStorage.getItem(THEME_KEY) ?? ''
}

/** A second switch goes back to following the system. */
export function switchTheme(): void {
  const next = currentTheme() === 'dark' ? 'light' : 'dark'
  if (next === systemTheme()) localStorage.removeItem(THEME_KEY)
  else localStorage.setItem(THEME_KEY, next)
  applySavedTheme()
}
