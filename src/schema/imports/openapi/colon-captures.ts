import { Spot } from './spot.ts'

const COLON_CAPTURE = /(?<=[/.]):([\w-]+)/g

/** Writes `/users/:id`, as routers have it, as `/users/{id}`. Without such a path parameter, the colon is only text. */
export function withBraces(route: string, operation: Spot): string {
  return route.replace(COLON_CAPTURE, (written, name: string) => (declares(operation, name) ? `{${name}}` : written))
}

function declares(operation: Spot, name: string): boolean {
  return [operation, operation.parent]
    .flatMap((holder) => holder?.under('parameters') ?? [])
    .map((spot) => (spot.target instanceof Spot ? spot.target : spot))
    .some((spot) => spot.get('in') === 'path' && spot.text('name')?.toLowerCase() === name.toLowerCase())
}
