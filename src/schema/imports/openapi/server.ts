import type { Spot } from './spot.ts'

/** The base URL that a document names first. `base` is where the document itself is served. */
export function serverOf(top: Spot, base: string): { url: string; isRelative: boolean } {
  const written = writtenUrl(top, new URL(base).protocol)
  const url = new URL(URL.canParse(written, base) ? written : '/', base)
  const isUsable = /^https?:$/.test(url.protocol) && !/[{}]|%7B/.test(url.href)
  const { origin, pathname } = isUsable ? url : new URL('/', base)
  return { url: origin + pathname.replace(/\/+$/, ''), isRelative: !isUsable || !/^(https?:)?\/\//i.test(written) }
}

function writtenUrl(top: Spot, ownScheme: string): string {
  const [server] = top.under('servers')
  const url = server?.text('url')
  if (server && url) {
    return url.replace(/\{([^}]*)\}/g, (whole, name: string) =>
      String(server.at('variables').at(name).get('default') ?? whole),
    )
  }
  const path = `/${top.text('basePath') ?? ''}`.replace(/^\/+/, '/')
  const schemes = top.under('schemes').map(({ value }) => `${value}:`)
  const scheme = ['https:', 'http:'].find((one) => schemes.includes(one)) ?? ownScheme
  return top.text('host') ? `${scheme}//${top.text('host')}${path}` : path
}
