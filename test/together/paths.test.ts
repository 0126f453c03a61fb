import { expect, test } from 'vitest'
import { proxyFor, TO_API } from '../proxy/support.ts'
import { AUTH } from '../support/tokens.ts'

test('no spelling of a path gets from an anonymous route to what auth guards', async () => {
  const { send, calls } = await proxyFor({ '*': 1 }, [], {
    config: { pipeline: [AUTH] },
    routes: [
      { path: '/public/*', proxy: TO_API, anonymous: true },
      { path: '/books/:id::read', proxy: { ...TO_API, path: '/read/${params.id}' }, anonymous: true },
      { path: '/*', proxy: TO_API },
    ],
  })
  const statuses = {
    '/public/%2e%2e/admin': 401,
    '/public/%2e%2e/admin/%/..': 400,
    '/public/%/../%2e%2e/admin': 400,
    '/books/7': 401,
    '/books/7:burn': 401,
    '/books/7:read': 200,
  }

  for (const [path, status] of Object.entries(statuses))
    expect.soft([path, (await send(path)).status]).toEqual([path, status])
  expect(calls).toEqual(['GET /read/7'])
})
