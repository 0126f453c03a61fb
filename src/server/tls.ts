import { createPrivateKey, type KeyObject, X509Certificate } from 'node:crypto'
import type { z } from 'zod'
import { readTextFile } from '../core/files.ts'
import type { Site } from '../core/options/site.ts'
import { type Option, section, text } from '../core/options/types.ts'

/** The message about a missing file repeats its name, which must therefore not be a key, in PEM or in base64. */
function pemFile(): Option<string> {
  return text().refine((path) => !/-----BEGIN|\n|^(LS0tLS1|MI[GHI])[\w+/=]{40}/.test(path), {
    error: 'must be the path of a file, not its content',
    abort: true,
  })
}

export const tlsOptions = section({
  cert: pemFile().describe('A PEM file with the certificate, and after it those of its chain.'),
  key: pemFile().describe("A PEM file with the certificate's private key, with no passphrase."),
  clientCa: pemFile().optional().describe('A PEM file of authorities. Clients need a certificate from one of them.'),
})

/** As PEM text. */
export interface ServerTls {
  cert: string
  key: string
  ca: string | undefined
}

/** It gives `undefined` where a problem has been reported. No message repeats what a file holds. */
export function readServerTls(options: z.output<typeof tlsOptions>, site: Site): ServerTls | undefined {
  const chain = readCertificates(options.cert, site.at('cert'))
  const key = readKey(options.key, site.at('key'))
  const authorities = options.clientCa === undefined ? [] : readCertificates(options.clientCa, site.at('clientCa'))
  const [own] = chain ?? []
  if (!chain || !own || !key || !authorities) return undefined
  if (!own.checkPrivateKey(key)) {
    site.at('key').error('this key does not fit the first certificate in "cert"')
    return undefined
  }
  if (Date.parse(own.validTo) < Date.now()) site.at('cert').warn(`this certificate expired on ${own.validTo}`)

  const tls = {
    cert: chain.join(''),
    key: String(key.export({ type: 'pkcs8', format: 'pem' })),
    ca: authorities.join('') || undefined,
  }
  try {
    process.getBuiltinModule('node:tls').createSecureContext(tls)
    return tls
  } catch (error) {
    site.at('cert').error(`TLS cannot use this certificate: ${(error as NodeJS.ErrnoException).code}`)
    return undefined
  }
}

function readCertificates(path: string, site: Site): X509Certificate[] | undefined {
  const file = readTextFile(site.resolve(path), site)
  if (!file) return undefined
  const blocks = file.text.split(/(?=-----BEGIN )/).filter((block) => /^-----BEGIN (\w+ )?CERTIFICATE-/.test(block))
  try {
    if (blocks.length > 0) return blocks.map((block) => new X509Certificate(block))
    site.error(`${file.name} holds no certificate in PEM`)
  } catch {
    site.error(`${file.name} holds a damaged certificate`)
  }
  return undefined
}

function readKey(path: string, site: Site): KeyObject | undefined {
  const file = readTextFile(site.resolve(path), site)
  if (!file) return undefined
  try {
    // Without a passphrase, OpenSSL may ask for one at the terminal.
    return createPrivateKey({ key: file.text, passphrase: '' })
  } catch {
    const isEncrypted = file.text.includes('ENCRYPTED')
    site.error(`${file.name} ${isEncrypted ? 'has a passphrase; save it without one' : 'holds no private key in PEM'}`)
    return undefined
  }
}
