import { restService } from './rest-service.ts'
import type { Service } from './service.ts'

export const PRODUCTS = [
  { id: 1, display_name: 'Wool blanket', price: 8900, margin: 0.42, description: 'Twill weave, 130 by 180 cm.' },
  { id: 2, display_name: 'Linen towel', price: 1900, margin: 0.55, description: 'Stonewashed, with a loop.' },
  { id: 3, display_name: 'Cotton rug', price: 12900, margin: 0.38, description: 'Flat weave, both sides usable.' },
  { id: 4, display_name: 'Silk scarf', price: 5400, margin: 0.61, description: 'Rolled hems, 90 cm square.' },
  { id: 5, display_name: 'Wool socks', price: 1400, margin: 0.47, description: 'Ribbed, with a reinforced heel.' },
  { id: 6, display_name: 'Canvas bag', price: 2900, margin: 0.5, description: 'Holds 20 litres.' },
]

export function catalogService(): Service {
  return restService(({ route, query }) => {
    if (route !== 'GET /products') return undefined
    const ids = query.getAll('id')
    const search = query.get('q')?.toLowerCase() ?? ''
    const found = PRODUCTS.filter(
      ({ id, display_name }) =>
        (ids.length === 0 || ids.includes(String(id))) && display_name.toLowerCase().includes(search),
    )
    return { json: found, headers: { 'x-total-count': String(found.length) } }
  })
}
