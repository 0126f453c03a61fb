import { randomBytes } from 'node:crypto'
import { WeftError } from '../../core/errors.ts'
import { Directory, NO_CONSUMER } from '../../store/consumers/directory.ts'
import type { ConsumerRecord, Credential, CredentialKind, SigningCredential } from '../../store/consumers/records.ts'
import type { Store } from '../../store/store.ts'
import type { AdminCall, AdminRoute } from '../admin-api.ts'
import { PAGING, readPage } from '../paging.ts'
import { bodyOf, consumerChange, keyQuestion, newConsumer, newKey, newSigningCredential } from './bodies.ts'

const NO_CREDENTIAL = new WeftError('NOT_FOUND', 'This consumer has no credential with this id.')
const NO_KEY = new WeftError('NOT_FOUND', 'No consumer has this key, or it has expired.')
const ID = /^[\da-f-]{36}$/

const random = (bytes: number): string => randomBytes(bytes).toString('base64url')

/** The admin API's part for consumers and their credentials. */
export function consumerRoutes(store: Store): AdminRoute[] {
  const api = new ConsumerApi(new Directory(store))
  const credentials = (segment: string, kind: CredentialKind): AdminRoute[] => [
    {
      method: 'GET',
      path: `/consumers/:name/${segment}`,
      parameters: PAGING,
      answer: (call) => api.listCredentials(kind, call),
    },
    {
      method: 'DELETE',
      path: `/consumers/:name/${segment}/:id`,
      status: 204,
      answer: (call) => api.removeCredential(kind, call),
    },
  ]
  return [
    { method: 'POST', path: '/consumers', status: 201, answer: (call) => api.create(call) },
    { method: 'GET', path: '/consumers', parameters: PAGING, answer: (call) => api.list(call) },
    { method: 'GET', path: '/consumers/:name', answer: (call) => api.named(call) },
    { method: 'PATCH', path: '/consumers/:name', answer: (call) => api.change(call) },
    { method: 'DELETE', path: '/consumers/:name', status: 204, answer: (call) => api.remove(call) },
    { method: 'POST', path: '/consumers/:name/keys', status: 201, answer: (call) => api.addKey(call) },
    ...credentials('keys', 'key'),
    { method: 'POST', path: '/consumers/:name/jwt', status: 201, answer: (call) => api.addSigningCredential(call) },
    ...credentials('jwt', 'jwt'),
    { method: 'GET', path: '/keys', parameters: PAGING, answer: (call) => api.listKeys(call) },
    { method: 'POST', path: '/keys/lookup', answer: (call) => api.lookUp(call) },
  ]
}

class ConsumerApi {
  constructor(private readonly directory: Directory) {}

  /** An id does in place of a username. */
  async named({ name }: AdminCall): Promise<ConsumerRecord> {
    const found = (await this.directory.byName(name)) ?? (ID.test(name) && (await this.directory.byId(name)))
    if (!found) throw NO_CONSUMER
    return found
  }

  async create({ request }: AdminCall): Promise<object> {
    return this.directory.create(await bodyOf(request, newConsumer))
  }

  list({ request }: AdminCall): Promise<object> {
    return readPage(request, (range) => this.directory.list(range))
  }

  async change(call: AdminCall): Promise<object> {
    const fields = await bodyOf(call.request, consumerChange)
    return this.directory.change(await this.named(call), fields)
  }

  async remove(call: AdminCall): Promise<void> {
    await this.directory.remove(await this.named(call))
  }

  async addKey(call: AdminCall): Promise<object> {
    const { key = `weft_${random(32)}`, ttl } = await bodyOf(call.request, newKey)
    const consumer = await this.named(call)
    const expiresAt = ttl === undefined ? null : new Date(Date.now() + ttl).toISOString()
    return { ...shown(await this.directory.addCredential('key', consumer, key, { expiresAt }), consumer), key }
  }

  async addSigningCredential(call: AdminCall): Promise<object> {
    const {
      key = random(18),
      publicKey,
      secret = publicKey ? undefined : random(48),
    } = await bodyOf(call.request, newSigningCredential)
    const consumer = await this.named(call)
    const credential = await this.directory.addCredential('jwt', consumer, key, {
      expiresAt: null,
      key,
      secret,
      publicKey,
    })
    return { ...shown(credential, consumer), secret }
  }

  async listCredentials(kind: CredentialKind, call: AdminCall): Promise<object> {
    const consumer = await this.named(call)
    const { data, next } = await readPage(call.request, (range) => this.directory.credentials(kind, range, consumer))
    return { data: data.map((credential) => shown(credential, consumer)), next }
  }

  async removeCredential(kind: CredentialKind, call: AdminCall): Promise<void> {
    const consumer = await this.named(call)
    if (!ID.test(call.id) || !(await this.directory.removeCredential(kind, consumer, call.id))) throw NO_CREDENTIAL
  }

  async listKeys({ request }: AdminCall): Promise<object> {
    const { data, next } = await readPage(request, (range) => this.directory.credentials('key', range))
    const owners = await Promise.all(data.map(({ consumerId }) => this.directory.byId(consumerId)))
    return { data: data.flatMap((key, at) => (owners[at] ? shown(key, owners[at]) : [])), next }
  }

  async lookUp({ request }: AdminCall): Promise<object> {
    const found = await this.directory.find('key', (await bodyOf(request, keyQuestion)).key)
    if (!found || Date.parse(found.credential.expiresAt ?? '') <= Date.now()) throw NO_KEY
    return { ...found.consumer, keyId: found.credential.id }
  }
}

/** A credential without its secret. */
function shown(credential: Credential, { username }: ConsumerRecord): object {
  const { id, key, publicKey, createdAt, expiresAt } = credential as Partial<SigningCredential>
  return { id, consumer: username, key, publicKey, createdAt, expiresAt }
}
