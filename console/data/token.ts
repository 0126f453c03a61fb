const KEY = 'weft.token'
const IN_LINK = /^#token=(.*)$/

/** The admin token lasts as long as the tab, and GraphiQL's frame shares it. */
export const savedToken = (): string | null => sessionStorage.getItem(KEY)

export function saveToken(token: string | null): void {
  if (token === null) sessionStorage.removeItem(KEY)
  else sessionStorage.setItem(KEY, token)
}

/** Moves a token out of the address bar, where it would be seen and copied. It tells whether there was one. */
export function takeTokenFromLink(): boolean {
  const [, given] = IN_LINK.exec(location.hash) ?? []
  if (given === undefined) return false
  history.replaceState(null, '', location.pathname + location.search)
  saveToken(decoded(given))
  return true
}

function decoded(text: string): string {
  try {
    return decodeURIComponent(text)
  } catch {
    return text
  }
}
