import { useEffect, useState } from 'preact/hooks'

/** Where the user is. It lives in the URL's fragment, so that Back and links work. */
export interface Place {
  page: string
  choices: Record<string, string | undefined>
}

export function linkTo(page: string, choices: Place['choices'] = {}): string {
  const made = Object.entries(choices).filter((entry): entry is [string, string] => entry[1] !== undefined)
  return made.length > 0 ? `#/${page}?${new URLSearchParams(made)}` : `#/${page}`
}

function currentPlace(): Place {
  const [, page = '', query = ''] = /^#\/([^?]*)\??(.*)$/.exec(location.hash) ?? []
  return { page, choices: Object.fromEntries(new URLSearchParams(query)) }
}

export function usePlace(): Place {
  const [place, setPlace] = useState(currentPlace)
  useEffect(() => {
    const follow = (): void => setPlace(currentPlace())
    follow()
    addEventListener('hashchange', follow)
    return () => removeEventListener('hashchange', follow)
  }, [])
  return place
}
