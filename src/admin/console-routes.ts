import { hash } from 'node:crypto'
import { readFile } from 'node:fs/promises'
import { introspectionFromSchema } from 'graphql'
import { takeConditions, unlessKnown } from '../core/conditional.ts'
import type { Reply } from '../core/reply.ts'
import { compression } from '../server/compression/compression.ts'
import type { AdminRoute, Controls } from './admin-api.ts'
import { graphiqlPage } from './graphiql-page.ts'
import { NO_BFF } from './graphiql-passage.ts'

interface ConsoleFile {
  text: string
  type: string
  /** Its Content-Security-Policy, unless that is the console's. */
  policy?: string
}

const POLICY = [
  "default-src 'none'",
  ...['script', 'style', 'img', 'connect', 'frame'].map((kind) => `${kind}-src 'self'`),
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
].join('; ')

const built = (name: string, type: string) => async (): Promise<ConsoleFile> => ({
  text: await readFile(new URL(`../../dist/console/${name}`, import.meta.url), 'utf8'),
  type,
})

const FILES: Record<string, () => Promise<ConsoleFile>> = {
  '/': built('index.html', 'text/html'),
  '/console/app.js': built('app.js', 'text/javascript'),
  '/console/app.css': built('app.css', 'text/css'),
  '/console/icon.svg': built('icon.svg', 'image/svg+xml'),
  '/console/graphiql.js': built('graphiql.js', 'text/javascript'),
  '/console/graphiql.css': built('graphiql.css', 'text/css'),
  '/console/graphiql': async () => ({ ...(await graphiqlPage()), type: 'text/html' }),
}

/** Each file is read when it is first asked for, and then kept. */
const replies = new Map<string, Promise<Reply>>()

/** The console's files, which hold no data and need no token, and the schemas for its GraphiQL. */
export function consoleRoutes(controls: Controls): AdminRoute[] {
  const files = Object.entries(FILES).map(
    ([path, read]): AdminRoute => ({
      method: 'GET',
      path,
      isOpen: true,
      reply: ({ request }) =>
        compression(request, async () => unlessKnown(await replyFor(path, read), takeConditions(request.headers))),
    }),
  )
  const schema: AdminRoute['answer'] = async ({ name }) => {
    const found = controls.bffNamed(name)
    if (!found) throw NO_BFF
    return { data: introspectionFromSchema(found.schema) }
  }
  return [...files, { method: 'GET', path: '/bffs/:name/schema', answer: schema }]
}

function replyFor(path: string, read: () => Promise<ConsoleFile>): Promise<Reply> {
  let reply = replies.get(path)
  if (!reply) {
    reply = read().then(replyOf)
    replies.set(path, reply)
    reply.catch(() => replies.delete(path))
  }
  return reply
}

function replyOf({ text, type, policy = POLICY }: ConsoleFile): Reply {
  const body = Buffer.from(text)
  const headers = {
    'content-type': `${type}; charset=utf-8`,
    'content-security-policy': policy,
    'x-content-type-options': 'nosniff',
    'referrer-policy': 'no-referrer',
    'cache-control': 'no-cache',
    etag: `"${hash('sha256', body, 'base64url')}"`,
  }
  return { status: 200, headers, body }
}
