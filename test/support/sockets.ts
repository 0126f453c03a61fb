import { once } from 'node:events'
import { connect } from 'node:net'
import { onTestFinished } from 'vitest'

/** A bare connection, for what no HTTP client would send. `closed` gives all that was received. */
export async function openSocket(url) {
  const socket = connect(Number(new URL(url).port), '127.0.0.1')
  onTestFinished(() => socket.destroy())
  let received = ''
  socket.on('data', (chunk) => {
    received += chunk
  })
  socket.on('error', () => {})
  const closed = new Promise((resolve) => socket.on('close', () => resolve(received)))
  await once(socket, 'connect')
  return { socket, closed, received: () => received }
}

/** Sends one request exactly as it is written, and gives the reply's status and text. */
export async function sendRaw(url, line, headers = {}, body = '') {
  const { socket, closed } = await openSocket(url)
  const all = { host: 'weft', connection: 'close', 'content-length': Buffer.byteLength(body), ...headers }
  const lines = Object.entries(all).map(([name, value]) => `${name}: ${value}\r\n`)
  socket.write(`${line} HTTP/1.1\r\n${lines.join('')}\r\n${body}`)
  const text = await closed
  return { status: Number(text.split(' ')[1]), body: text.slice(text.indexOf('\r\n\r\n') + 4) }
}
