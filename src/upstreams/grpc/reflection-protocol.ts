import { type Client, type Metadata, type ServiceError, status as Status } from '@grpc/grpc-js'
import protobuf from 'protobufjs'

/** What Weft uses of `ServerReflectionRequest` and `ServerReflectionResponse`, which are alike in both versions. */
const { root } = protobuf.parse(`
  syntax = "proto3";
  message Question { oneof about { string file = 3; string symbol = 4; string services = 7; } }
  message Answer { Files files = 4; Services services = 6; }
  message Files { repeated bytes all = 1; }
  message Services { repeated Service all = 1; }
  message Service { string name = 1; }`)
root.resolveAll()
const QUESTION = root.lookupType('Question')
const ANSWER = root.lookupType('Answer')

export type Question = { file: string } | { symbol: string } | { services: '*' }

/** It has neither part where the server does not know what was asked for. */
export interface Answer {
  files?: { all: Uint8Array[] } | null
  services?: { all: { name: string }[] } | null
}

export interface ReflectionService {
  client: Client
  version: 'v1' | 'v1alpha'
  metadata: Metadata
  deadline: number
}

/**
 * Asks on one stream, and hands each answer to `take` as it comes. It tells how many of the questions, from the first,
 * were dealt with: some servers end the stream at one that they cannot answer.
 */
export function ask(
  { client, version, metadata, deadline }: ReflectionService,
  questions: readonly Question[],
  take: (answer: Answer) => void,
): Promise<number> {
  const path = `/grpc.reflection.${version}.ServerReflection/ServerReflectionInfo`
  const encode = (question: Question): Buffer => Buffer.from(QUESTION.encode(question).finish())
  const stream = client.makeBidiStreamRequest(path, encode, (bytes) => bytes, metadata, { deadline })
  for (const question of questions) stream.write(question)
  stream.end()

  let answered = 0
  let failure: ServiceError | undefined
  const outcome = new Promise<number>((resolve, reject) => {
    stream.on('data', (bytes: Buffer) => {
      try {
        if (answered < questions.length) take(ANSWER.decode(bytes) as Answer)
        if (++answered === questions.length) resolve(answered)
      } catch (error) {
        reject(error)
      }
    })
    // A failure is reported before the answers that came ahead of it have been read.
    stream.on('error', (error: ServiceError) => {
      failure = error
    })
    stream.on('end', () => {
      if (failure?.code === Status.NOT_FOUND) resolve(answered + 1)
      else if (failure || answered === 0) reject(failure ?? new Error('the stream ended with no answer'))
      else resolve(answered)
    })
  })
  return outcome.finally(() => stream.cancel())
}
