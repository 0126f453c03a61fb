import { once } from 'node:events'
import { createServer, type IncomingMessage } from 'node:http'
import type { AddressInfo } from 'node:net'
import { text } from 'node:stream/consumers'
import type { Service } from './service.ts'

export interface Call {
  /** The method and the path, such as `GET /orders`. */
  route: string
  query: URLSearchParams
  /** Who is calling, as the gateway has verified it. */
  userId: string | undefined
  body: unknown
}

export interface Answer {
  status?: number
  headers?: Record<string, string>
  json: unknown
}

type Answerer = (call: Call) => Answer | undefined | Promise<Answer | undefined>

const NOT_FOUND: Answer = { status: 404, json: { message: 'Not found.' } }

/** A JSON service on 127.0.0.1. Where `answer` gives nothing, the reply is a 404. */
export function restService(answer: Answerer): Service {
  const server = createServer(async (request, response) => {
    service.calls++
    if (service.hangs) return
    const { status = 200, headers, json } = await answerOrRefuse(request, answer)
    response.writeHead(status, { 'content-type': 'application/json', ...headers }).end(`${JSON.stringify(json)}\n`)
  })

  const service: Service = {
    hangs: false,
    calls: 0,
    async listen(port) {
      if (!server.listening) await once(server.listen(port, '127.0.0.1'), 'listening')
      return (server.address() as AddressInfo).port
    },
    async stop() {
      const closed = new Promise((resolve) => server.close(resolve))
      server.closeAllConnections()
      await closed
    },
  }
  return service
}

async function answerOrRefuse(request: IncomingMessage, answer: Answerer): Promise<Answer> {
  try {
    const { pathname, searchParams: query } = new URL(request.url ?? '/', 'http://service')
    const body: unknown = JSON.parse((await text(request)) || 'null')
    const userId = request.headers['x-user-id']?.toString()
    return (await answer({ route: `${request.method} ${pathname}`, query, userId, body })) ?? NOT_FOUND
  } catch {
    return { status: 400, json: { message: 'This request cannot be read.' } }
  }
}
