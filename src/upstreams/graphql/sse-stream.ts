import { createParser } from 'eventsource-parser'
import { Client, type Dispatcher } from 'undici'
import { mediaTypeOf } from '../../core/headers.ts'
import { parseJson } from '../../core/json.ts'
import { limitExceeded } from '../../core/limits.ts'
import type { Call, Result } from '../call.ts'
import { EventStream, type Flow, untilOpen } from '../event-stream.ts'
import { badResponse, streamBroke, unreachable } from '../failures.ts'
import { addCorrelation } from '../header-rules.ts'
import { readResult } from '../rest/read-result.ts'

/** Subscribes in the distinct-connections mode of GraphQL over SSE. */
export function openStream(upstream: string, origin: string, call: Call): Promise<Result> {
  const client = new Client(origin, { headersTimeout: 0, bodyTimeout: 0 })
  const { path, body } = call.message
  const headers = { ...call.message.headers, accept: 'text/event-stream' }
  addCorrelation(headers, call.request)

  let response: Dispatcher.ResponseData | undefined
  const flow: Flow = {
    pause: () => response?.body.pause(),
    resume: () => response?.body.resume(),
    stop: () => void client.destroy(),
  }
  async function open(): Promise<Result> {
    try {
      response = await client.request({ method: 'POST', path, headers, body: body as string })
    } catch (error) {
      throw unreachable(upstream, error)
    }
    const { statusCode: status, headers: received } = response
    if (status === 200 && mediaTypeOf(received) === 'text/event-stream') {
      return { status, headers: received, body: eventsOf(response.body, flow, upstream, call) }
    }
    const bytes = await wholeBody(response.body, upstream, call)
    flow.stop()
    return readResult(upstream, call, { status, headers: received, bytes })
  }
  return untilOpen(open(), flow, call.cancellation)
}

type Body = Dispatcher.ResponseData['body']

function eventsOf(body: Body, flow: Flow, upstream: string, { request: { limits } }: Call): EventStream {
  const stream = new EventStream(flow)
  const decoder = new TextDecoder()
  const parser = createParser({
    maxBufferSize: limits.reply,
    onError({ type }) {
      if (type === 'max-buffer-size-exceeded') stream.finish(limitExceeded('reply', limits))
    },
    onEvent({ event = 'next', data }) {
      if (event === 'complete') stream.finish()
      else if (event === 'next') stream.add(parseJson(data))
    },
  })

  body.on('data', (chunk: Buffer) => {
    try {
      parser.feed(decoder.decode(chunk, { stream: true }))
    } catch {
      stream.finish(badResponse(upstream, 'an event that is not JSON'))
    }
  })
  body.on('end', () => stream.finish())
  body.on('error', (error) => stream.finish(streamBroke(upstream, error)))
  return stream
}

async function wholeBody(body: Body, upstream: string, { request: { limits } }: Call): Promise<Buffer> {
  const chunks: Buffer[] = []
  let size = 0
  try {
    for await (const chunk of body) {
      size += chunk.length
      if (size > limits.reply) break
      chunks.push(chunk)
    }
  } catch (error) {
    throw unreachable(upstream, error)
  }
  if (size > limits.reply) throw limitExceeded('reply', limits)
  return Buffer.concat(chunks)
}
