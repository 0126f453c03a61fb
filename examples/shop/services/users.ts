import { restService } from './rest-service.ts'
import type { Service } from './service.ts'

export const USERS = [
  {
    id: 1,
    full_name: 'Demo Customer',
    email: 'customer@shop.example',
    member_since: '2024-03-09T10:00:00Z',
    pictures: { small: 'https://shop.example/avatars/1-small.png', large: 'https://shop.example/avatars/1-large.png' },
  },
  {
    id: 2,
    full_name: 'Demo Staff',
    email: 'staff@shop.example',
    member_since: '2021-11-20T08:30:00Z',
    pictures: { small: 'https://shop.example/avatars/2-small.png', large: 'https://shop.example/avatars/2-large.png' },
  },
]

export function usersService(): Service {
  return restService(({ route, query }) => {
    if (route === 'GET /users') return { json: USERS.filter(({ id }) => query.getAll('id').includes(String(id))) }
    const user = USERS.find(({ id }) => route === `GET /users/${id}`)
    return user && { json: user }
  })
}
