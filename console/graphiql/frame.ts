// Runs in GraphiQL's frame, before GraphiQL, and sends its requests through the admin port. The frame's name is its BFF's.
import { TYPED_HEADERS } from '../../src/admin/views.ts'
import { currentTheme, SYSTEM_IS_DARK, THEME_KEY } from '../data/theme.ts'
import { savedToken } from '../data/token.ts'

const bffUrl = new URL(`../bffs/${encodeURIComponent(window.name)}/`, location.href)
const plainFetch = window.fetch.bind(window)

window.fetch = (input, init = {}) => {
  const authorization = `Bearer ${savedToken()}`
  // The BFF itself may want credentials for its schema, or hide it.
  if (asksForSchema(init.body)) return plainFetch(new URL('schema', bffUrl), { headers: { authorization } })

  const { search } = new URL(String(input), location.href)
  // They go as one value, since a page may not send some, such as Cookie, and Authorization is taken.
  const headers = { authorization, [TYPED_HEADERS]: encodeURIComponent(JSON.stringify(init.headers ?? {})) }
  return plainFetch(new URL(`graphql${search}`, bffUrl), { ...init, headers })
}

// GraphiQL's editors take their colours once, at the start.
localStorage.setItem('graphiql:theme', currentTheme())
SYSTEM_IS_DARK.addEventListener('change', () => location.reload())
addEventListener('storage', ({ key }) => key === THEME_KEY && location.reload())

// Until its first query has been edited, it would hide that behind an empty tab on the next visit.
if (localStorage.getItem('graphiql:query') === null) localStorage.removeItem('graphiql:tabState')

function asksForSchema(body: RequestInit['body']): boolean {
  return typeof body === 'string' && JSON.parse(body).operationName === 'IntrospectionQuery'
}
