import protobuf from 'protobufjs'
import type { Fields } from '../../core/values.ts'
import { DEBUG_INFO, packedToJson } from './reply-json.ts'

/** The trailer that holds a `google.rpc.Status`. */
export const DETAILS_TRAILER = 'grpc-status-details-bin'

/** Of that message only the details are read, since the status line has the rest. */
const STATUS = protobuf
  .parse(`
    syntax = "proto3";
    message Status { repeated Detail details = 3; }
    message Detail { string url = 1; bytes content = 2; }`)
  .root.resolveAll() as protobuf.Root

interface Detail {
  url: string
  content: Uint8Array
}

/** The details of a failure that a client may see. What is malformed is left out, so that it cannot change the error. */
export function readStatusDetails(root: protobuf.Root, trailer: Uint8Array): Fields[] {
  const decode = (): Detail[] => (STATUS.lookupType('Status').decode(trailer) as { details?: Detail[] }).details ?? []
  return orNone(decode)
    .filter(({ url }) => url !== '' && !url.endsWith(DEBUG_INFO.slice(1)))
    .flatMap(({ url, content }) =>
      orNone(() => [packedToJson(root, url, Buffer.from(content), { isError: true, anys: 0 })]),
    )
}

/** The delay of a `google.rpc.RetryInfo`, in whole seconds as `Retry-After` has it. */
export function retryAfterOf(details: readonly Fields[]): string | undefined {
  const info = details.find((detail) => String(detail['@type']).endsWith('/google.rpc.RetryInfo'))
  const seconds = Math.ceil(Number.parseFloat(String(info?.retryDelay)))
  return seconds >= 0 ? String(seconds) : undefined
}

function orNone<Item>(read: () => Item[]): Item[] {
  try {
    return read()
  } catch {
    return []
  }
}
