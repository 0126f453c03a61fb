import type { Resolvers } from './generated/resolvers.ts'

export default {
  Order: {
    total: (order) => order.items.reduce((sum, { unitPrice, quantity }) => sum + unitPrice * quantity, 0),
  },
} satisfies Resolvers
