import { restService } from './rest-service.ts'
import type { Service } from './service.ts'

const NOTIFICATIONS = [
  { id: 3, userId: '1', text: 'Order 107 is on its way.', read: false },
  { id: 2, userId: '1', text: 'Wool socks are back in stock.', read: false },
  { id: 1, userId: '1', text: 'Order 106 was delivered.', read: true },
]

export function notificationsService(): Service {
  return restService(({ route, userId }) => {
    const own = NOTIFICATIONS.filter((notification) => notification.userId === userId)
    if (route === 'GET /notifications') return { json: own }
    if (route === 'GET /notifications/unread') return { json: { count: own.filter(({ read }) => !read).length } }
    return undefined
  })
}
