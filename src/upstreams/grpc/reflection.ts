import { type ServiceError, status as Status } from '@grpc/grpc-js'
import { messageOf } from '../../core/errors.ts'
import type { Endpoint } from '../hosts/endpoint.ts'
import { Channel } from './channel.ts'
import { GatheredFiles } from './gathered-files.ts'
import { toMetadata } from './metadata.ts'
import { ask, type ReflectionService } from './reflection-protocol.ts'

export { rpcsOfDescriptors } from './descriptors.ts'

const LARGEST_DESCRIPTION_MB = 16
const LARGEST_DESCRIPTION = LARGEST_DESCRIPTION_MB * 1024 * 1024
const TOO_LARGE = `the server's description is larger than ${LARGEST_DESCRIPTION_MB}mb`

/** An answer may repeat every import, and often settles other questions too, so they are not all asked at once. */
const QUESTIONS_AT_ONCE = 16

/** These are for operators, and channelz tells addresses, so `expose: ["*"]` must not hand them to clients. */
const OWN_SERVICE_OF_GRPC = /^grpc\.(reflection|health|channelz)\./

/** What the server said is left out, since it may repeat a secret. */
const REASONS: Partial<Record<Status, string>> = {
  [Status.UNIMPLEMENTED]: 'the server has no reflection, so it needs a "proto" file',
  [Status.UNAVAILABLE]: 'the server cannot be reached',
  [Status.DEADLINE_EXCEEDED]: 'the server did not answer in time',
  [Status.UNAUTHENTICATED]: 'the server refused the credentials',
  [Status.PERMISSION_DENIED]: 'the server does not allow reflection',
}

/** An error whose message is fit to show. */
class ReflectionFailure extends Error {}

/**
 * Asks a server to describe its services, within `timeout` milliseconds. It gives a `FileDescriptorSet` in base64, which
 * is the same for as long as the server is, or rejects with an error that says why in a few words.
 */
export async function askDescriptors(
  endpoint: Endpoint,
  headers: Readonly<Record<string, string>>,
  timeout: number,
): Promise<string> {
  const channel = new Channel(endpoint, LARGEST_DESCRIPTION)
  try {
    const server = { client: channel.client, metadata: metadataOf(headers), deadline: Date.now() + timeout }
    return await gather({ ...server, version: 'v1' }).catch((error) =>
      // Whatever v1 failed with, since a proxy or a guard may let only the older name through.
      gather({ ...server, version: 'v1alpha' }).catch((older) => {
        throw codeOf(error) === Status.UNIMPLEMENTED ? older : error
      }),
    )
  } catch (cause) {
    throw new Error(reasonFor(cause), { cause })
  } finally {
    channel.retire()
  }
}

async function gather(server: ReflectionService): Promise<string> {
  const gathered = new GatheredFiles(await listServices(server))
  for (let open = gathered.openQuestions; open.length > 0; open = gathered.openQuestions) {
    const questions = open.slice(0, QUESTIONS_AT_ONCE)
    const dealtWith = await ask(server, questions, ({ files }) => {
      for (const file of files?.all ?? []) gathered.add(file)
      if (gathered.size > LARGEST_DESCRIPTION) throw new ReflectionFailure(TOO_LARGE)
    })
    for (const question of questions.slice(0, dealtWith)) gathered.markAsked(question)
  }
  if (gathered.size === 0) throw new ReflectionFailure('the server describes no service, so it needs a "proto" file')
  return gathered.text
}

async function listServices(server: ReflectionService): Promise<string[]> {
  let names: string[] = []
  await ask(server, [{ services: '*' }], ({ services }) => {
    names = services?.all.map(({ name }) => name) ?? []
  })
  return names.filter((name) => !OWN_SERVICE_OF_GRPC.test(name))
}

function metadataOf(headers: Readonly<Record<string, string>>): ReflectionService['metadata'] {
  try {
    return toMetadata(headers)
  } catch {
    throw new ReflectionFailure('a header has a character that gRPC does not allow')
  }
}

function codeOf(error: unknown): Status | undefined {
  const { code } = error as Partial<ServiceError>
  return typeof code === 'number' ? code : undefined
}

function reasonFor(error: unknown): string {
  if (error instanceof ReflectionFailure) return error.message
  const code = codeOf(error)
  if (code === undefined) return `the server's answer cannot be read: ${messageOf(error)}`
  if (code === Status.RESOURCE_EXHAUSTED && messageOf(error).includes(`${LARGEST_DESCRIPTION}`)) return TOO_LARGE
  return REASONS[code] ?? `the server's reflection failed with the status ${Status[code] ?? code}`
}
