const string = { type: 'string' }
const integer = { type: 'integer' }
const ref = (name) => ({ $ref: `#/components/schemas/${name}` })
const list = (items) => ({ type: 'array', items })
const object = (properties) => ({ type: 'object', properties })

function get(operationId, place, parameters, schema) {
  return {
    get: {
      operationId,
      parameters: Object.entries(parameters).map(([name, schema]) => ({
        name,
        in: place,
        required: true,
        explode: true,
        schema,
      })),
      responses: { 200: { description: 'OK', content: { 'application/json': { schema } } } },
    },
  }
}

/** The REST backend, as Mesh wants it described. */
export const OPENAPI = {
  openapi: '3.0.3',
  info: { title: 'shop', version: '1' },
  paths: {
    '/users/{id}': get('user', 'path', { id: string }, ref('User')),
    '/unread': get('unread', 'query', { userId: string }, ref('Unread')),
    '/orders': get('orders', 'query', { userId: string, limit: integer }, list(ref('Order'))),
    '/products': get('products', 'query', { id: list(string) }, list(ref('Product'))),
    '/sellers': get('sellers', 'query', { id: list(string) }, list(ref('Seller'))),
  },
  components: {
    schemas: {
      User: object({ id: string, name: string, email: string }),
      Unread: object({ count: integer }),
      Order: object({ id: string, status: string, total: integer, items: list(ref('Item')) }),
      Item: object({ productId: string, quantity: integer }),
      Product: object({ id: string, name: string, price: integer, sellerId: string }),
      Seller: object({ id: string, name: string }),
    },
  },
}
