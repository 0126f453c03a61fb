import { extname } from 'node:path'

const inUtf8 = (type: string): string => `${type}; charset=utf-8`

/** What a web app is built of. A path with one of these endings names a file, and never a page of the app. */
const TYPES = new Map<string, string>(
  Object.entries({
    'html htm': inUtf8('text/html'),
    'js mjs cjs': inUtf8('text/javascript'),
    css: inUtf8('text/css'),
    txt: inUtf8('text/plain'),
    md: inUtf8('text/markdown'),
    csv: inUtf8('text/csv'),
    vtt: inUtf8('text/vtt'),
    'json map': 'application/json',
    webmanifest: 'application/manifest+json',
    xml: 'application/xml',
    wasm: 'application/wasm',
    pdf: 'application/pdf',
    zip: 'application/zip',
    svg: 'image/svg+xml',
    png: 'image/png',
    'jpg jpeg': 'image/jpeg',
    gif: 'image/gif',
    webp: 'image/webp',
    avif: 'image/avif',
    ico: 'image/x-icon',
    woff: 'font/woff',
    woff2: 'font/woff2',
    ttf: 'font/ttf',
    otf: 'font/otf',
    mp3: 'audio/mpeg',
    ogg: 'audio/ogg',
    wav: 'audio/wav',
    mp4: 'video/mp4',
    webm: 'video/webm',
  }).flatMap(([endings, type]) => endings.split(' ').map((ending) => [`.${ending}`, type] as const)),
)

export function typeOf(path: string): string | undefined {
  return TYPES.get(extname(path).toLowerCase())
}

/** As webpack writes it: `main.3f2a9c1b.js`. A date or a word is none. */
const HEX_HASH = /[.-](?=[a-f]*\d)(?=\d*[a-f])[\da-f]{8,}(\.\w+)+$/
/** As Vite and esbuild write it: `index-B3xK9_aQ.js`. */
const SHORT_HASH = /-(?=[\w-]{0,7}\d)(?=[\w-]{1,7}[A-Z])[\w-]{8}\.(js|mjs|css)$/

/** A file with a hash in its name never changes. A wrong guess would last a year, so in doubt a browser asks again. */
export function cacheControlOf(path: string): string {
  const isHashed = (HEX_HASH.test(path) || SHORT_HASH.test(path)) && !typeOf(path)?.startsWith('text/html')
  return isHashed ? 'public, max-age=31536000, immutable' : 'no-cache'
}
