import type { Fields } from '../../../core/values.ts'
import type { CredentialPlaces } from '../../../pipeline/filter.ts'
import type { Route } from '../route.ts'
import { Names } from './components.ts'

/** The ways in which a document's routes take a token. */
export class Security {
  /** By their JSON. */
  readonly #schemes = new Map<string, [name: string, scheme: Fields]>()
  readonly #names = new Names()

  get schemes(): Fields {
    return Object.fromEntries(this.#schemes.values())
  }

  /** An OpenAPI operation's `security`, of which a caller needs one. The empty one stands for no credentials. */
  of({ credentialPlaces, allowsAnonymous }: Route): Fields[] {
    const names = new Set(credentialPlaces.flatMap((places) => this.#namesOf(places)))
    const isOptional = names.size > 0 && (allowsAnonymous || credentialPlaces.every(({ isOptional }) => isOptional))
    return [...[...names].map((name) => ({ [name]: [] })), ...(isOptional ? [{}] : [])]
  }

  #namesOf(places: CredentialPlaces): string[] {
    const bearer = places.bearer
      ? [this.#nameOf('bearer', { type: 'http', scheme: 'bearer', bearerFormat: 'JWT' })]
      : []
    const others = (['header', 'cookie', 'query'] as const).flatMap((place) =>
      places[place].map((name) => this.#nameOf(place, { type: 'apiKey', in: place, name })),
    )
    return [...bearer, ...others]
  }

  #nameOf(wanted: string, scheme: Fields): string {
    const key = JSON.stringify(scheme)
    const entry = this.#schemes.get(key) ?? [this.#names.claim(wanted), scheme]
    this.#schemes.set(key, entry)
    return entry[0]
  }
}
