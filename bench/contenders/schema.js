/** The graph that Mercurius and Yoga serve. Weft's and Hive's have the same fields. */
export const SCHEMA = `
  type Query {
    user(id: String!): User
    unread(userId: String!): Unread
    orders(userId: String!, limit: Int!): [Order]
  }
  type User { id: String, name: String, email: String }
  type Unread { count: Int }
  type Order { id: String, status: String, total: Int, items: [Item] }
  type Item { quantity: Int, product: Product }
  type Product { id: String, name: String, price: Int, seller: Seller, stock: Stock, reviews: [Review] }
  type Seller { id: String, name: String }
  type Stock { quantity: Int }
  type Review { id: String, rating: Int, text: String }`
