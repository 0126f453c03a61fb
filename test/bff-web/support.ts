import { chromium } from 'playwright-core'
import { onTestFinished, vi } from 'vitest'
import { gatewayFor } from '../support/gateway.ts'
import { CLIENT, startIssuer } from '../support/issuer.ts'
import { findProgram } from '../support/programs.js'

export const SCHEMA = `
  type Query { me: String @rest(upstream: "api", path: "/me", query: { sub: "\${auth.sub}" }) }
  type Mutation { order: Int @rest(upstream: "api", method: POST, path: "/orders") }`

export const SECRET = 'a secret that seals the tokens of tests'

/** Nothing listens here. `browserAt` sends what is meant for it to a gateway's port. */
export const PUBLIC_URL = 'https://shop.example'

export const loginAt = (issuer, more = {}) => ({
  issuer: issuer.url,
  ...CLIENT,
  scope: 'openid profile offline_access',
  publicUrl: PUBLIC_URL,
  secret: SECRET,
  ...more,
})

/** A web BFF with a login at a real issuer, which proxies `/api/*`, and a browser for it. */
export async function withLogin({ login, bff, config, issuer: ofIssuer, routes, schema = SCHEMA, ...more } = {}) {
  const issuer = await startIssuer(login?.publicUrl ?? PUBLIC_URL, ofIssuer)
  const proxy = { path: '/api/*', proxy: { upstream: 'api' } }
  const running = await gatewayFor(
    schema,
    { '/me': ({ query }) => query.get('sub'), '/orders': 7, '/api/plain': {}, ...routes },
    {
      upstream: { forwardHeaders: ['authorization', 'cookie'] },
      ...more,
      bff: { profile: 'web', login: loginAt(issuer, login), ...bff, routes: [proxy, ...(bff?.routes ?? [])] },
      config: { pipeline: [{ auth: {} }], ...config },
    },
  )
  return { ...running, issuer, browser: browserAt(running.url) }
}

/** Keeps cookies as a browser does, and follows no redirect by itself. */
export function browserAt(gatewayUrl) {
  const [jar, issuerJar] = [new Map(), new Map()]
  const headerOf = (cookies) => [...cookies].map((pair) => pair.join('=')).join('; ')

  async function send(address, { headers, ...init } = {}) {
    const url = new URL(address.replace(PUBLIC_URL, gatewayUrl), gatewayUrl)
    const cookies = url.origin === gatewayUrl ? jar : issuerJar
    const response = await fetch(url, {
      redirect: 'manual',
      ...init,
      headers: { cookie: headerOf(cookies), ...headers },
    })
    for (const line of response.headers.getSetCookie()) {
      const [, name, value] = /^([^=]*)=([^;]*)/.exec(line)
      if (value === '') cookies.delete(name)
      else cookies.set(name, value)
    }
    return response
  }
  const next = async (address, init?) => new URL((await send(address, init)).headers.get('location'), address).href

  /** Goes to the issuer as a stranger, and gives the callback's URL. */
  async function authorize(user = 'ada', search = '') {
    issuerJar.clear()
    const form = await next(await next(`${PUBLIC_URL}/auth/login${search}`))
    return next(await next(form, { method: 'POST', body: `user=${user}` }))
  }
  return {
    jar,
    send,
    authorize,
    cookie: () => headerOf(jar),
    /** Gives the `Cookie` header of the login. */
    async logIn(user?) {
      const response = await send(await authorize(user))
      if (response.status !== 302) throw new Error(await response.text())
      return headerOf(jar)
    },
  }
}

/** The user whom a gateway takes a cookie for, or else the status and the code of its refusal. */
export async function whoIs(url, cookie, headers = {}) {
  const response = await fetch(`${url}/graphql?query={me}`, { headers: { cookie, ...headers } })
  const { data, errors } = await response.json()
  return data?.me ?? `${response.status} ${errors[0].extensions.code}`
}

export const ENDED = '401 UNAUTHENTICATED'

/** Moves the date of this process on, for the gateway and the issuer alike. */
export function pass(ms) {
  if (!vi.isFakeTimers()) vi.useFakeTimers({ toFake: ['Date'], shouldAdvanceTime: true })
  vi.setSystemTime(Date.now() + ms)
  onTestFinished(() => void vi.useRealTimers())
}

export async function openChromium() {
  const browser = await chromium.launch({ executablePath: findProgram('chromium') })
  onTestFinished(() => browser.close())
  return browser.newContext()
}
