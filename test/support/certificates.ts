import { execFileSync } from 'node:child_process'
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { findProgram } from './programs.js'

export const hasOpenssl = Boolean(findProgram('openssl'))

const LOCAL_NAMES = ['DNS:localhost', 'IP:127.0.0.1']
const NEW_KEY = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:prime256v1', '-nodes']

/**
 * A new authority, as PEM text: its certificate `ca`, and a `{ cert, key }` from it for a `server` and for a `client`,
 * whose common names are those words. `names` are what the server's is valid for. Two calls share no trust.
 */
export function makeCertificates({ names = LOCAL_NAMES } = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'weft-certificates-'))
  const read = (name) => readFileSync(join(folder, name), 'utf8')

  function issue(name, extensions, signer = []) {
    const files = ['-config', 'empty.cnf', '-keyout', `${name}.key`, '-out', `${name}.pem`]
    const added = extensions.flatMap((extension) => ['-addext', extension])
    const args = ['req', '-x509', ...NEW_KEY, '-days', '2', '-subj', `/CN=${name}`, ...files, ...added, ...signer]
    execFileSync(findProgram('openssl'), args, { cwd: folder, stdio: 'pipe' })
    return { cert: read(`${name}.pem`), key: read(`${name}.key`) }
  }

  try {
    // The system's own config would make every certificate an authority.
    writeFileSync(join(folder, 'empty.cnf'), '[req]\ndistinguished_name = none\n[none]\n')
    const { cert: ca } = issue('authority', ['basicConstraints=critical,CA:TRUE', 'keyUsage=critical,keyCertSign'])
    const signer = ['-CA', 'authority.pem', '-CAkey', 'authority.key']
    const server = issue('server', ['extendedKeyUsage=serverAuth', `subjectAltName=${names}`], signer)
    const client = issue('client', ['extendedKeyUsage=clientAuth'], signer)
    return { ca, server, client }
  } finally {
    rmSync(folder, { recursive: true, force: true })
  }
}
