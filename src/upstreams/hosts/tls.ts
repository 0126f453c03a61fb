import { createPrivateKey, X509Certificate } from 'node:crypto'
import type * as NodeTls from 'node:tls'
import { digest } from '../../core/digest.ts'
import { messageOf } from '../../core/errors.ts'
import { readTextFile } from '../../core/files.ts'
import { lazily } from '../../core/lazy.ts'
import { type Site, UNSET } from '../../core/options/site.ts'
import type { TlsOptions } from './options.ts'

const nodeTls = lazily<typeof NodeTls>('node:tls')

/** An upstream's `tls`, with its files read. Without a `context`, Node's own trust holds. */
export interface Tls {
  context?: NodeTls.SecureContext
  serverName?: string | undefined
  /** Changes with the contents of any file. */
  version?: string
  /** Changes with whom the gateway calls, and as whom. */
  parties?: string
}

const PEM_KEYS = ['ca', 'cert', 'key'] as const
type PemKey = (typeof PEM_KEYS)[number]

const CERTIFICATE = /-----BEGIN CERTIFICATE-----[^-]*(-----END CERTIFICATE-----)?/g

/** A value may be the PEM text itself, as it is when it comes from the environment. */
function isPemText(value: string): boolean {
  return value.includes('-----BEGIN ')
}

/** The files that it names, by key. */
export function tlsFiles(options: TlsOptions = {}): [PemKey, string][] {
  return PEM_KEYS.flatMap((key) => {
    const value = options[key]
    return value === undefined || isPemText(value) ? [] : [[key, value]]
  })
}

/** `site` is that of the upstream. It gives `undefined` where a problem has been reported. */
export function loadTls(options: TlsOptions | undefined, site: Site): Tls | undefined {
  if (!options || site.loading.isMock) return {}
  const pems: Partial<Record<PemKey, string | undefined>> = {}
  for (const key of PEM_KEYS) {
    const value = options[key]
    if (value !== undefined && value !== UNSET) pems[key] = readPem(key, value, site.at('tls', key))
  }
  if (Object.values(pems).some((pem) => pem === undefined)) return undefined

  const { ca, cert, key } = pems
  if (cert && key && !new X509Certificate(cert).checkPrivateKey(createPrivateKey(key))) {
    site.at('tls', 'key').error('this is not the key of the first certificate in "cert"')
    return undefined
  }
  try {
    const { serverName } = options
    const context = nodeTls().createSecureContext({ ca, cert, key })
    return { context, serverName, version: digest(JSON.stringify(pems)), parties: digest(`${serverName} ${cert}`) }
  } catch (error) {
    site.at('tls').error(`these certificates cannot be used: ${messageOf(error)}`)
    return undefined
  }
}

function readPem(key: PemKey, value: string, site: Site): string | undefined {
  const pem = isPemText(value) ? value.replaceAll('\\n', '\n') : readTextFile(site.resolve(value), site)?.text
  if (pem === undefined) return undefined
  const mistake = key === 'key' ? mistakeInKey(pem) : mistakeInCertificates(pem)
  if (mistake) site.error(`"${key}" ${mistake}`)
  return mistake ? undefined : pem
}

function mistakeInKey(pem: string): string | undefined {
  if (/BEGIN ENCRYPTED|Proc-Type: 4,ENCRYPTED/.test(pem)) return 'is encrypted; Weft needs it without a passphrase'
  try {
    createPrivateKey(pem)
    return undefined
  } catch {
    return 'holds no private key in PEM form'
  }
}

/** Node passes over an authority that it cannot read, and every call would then fail. */
function mistakeInCertificates(pem: string): string | undefined {
  const certificates = pem.match(CERTIFICATE)
  if (!certificates) return 'holds no certificate in PEM form'
  try {
    for (const certificate of certificates) new X509Certificate(certificate)
    return undefined
  } catch {
    return 'holds a certificate that is damaged'
  }
}
