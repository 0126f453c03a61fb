import type { ServerResponse } from 'node:http'
import type { Socket } from 'node:net'

const queues = new WeakMap<Socket, Set<ServerResponse>>()

/** A reply to a pipelined request waits for its turn on the socket, and Node does not tell it if that closes first. */
export function closeWithSocket(outgoing: ServerResponse, socket: Socket): void {
  const queue = queues.get(socket) ?? queueOn(socket)
  queue.add(outgoing)
  outgoing.once('socket', () => queue.delete(outgoing))
}

function queueOn(socket: Socket): Set<ServerResponse> {
  const queue = new Set<ServerResponse>()
  queues.set(socket, queue)
  socket.once('close', () => {
    for (const outgoing of queue) outgoing.destroy().emit('close')
  })
  return queue
}
