import { existsSync } from 'node:fs'
import { delimiter, join } from 'node:path'

/** The Debian packages that tests need, each with the names that its program goes by. */
export const PROGRAMS = {
  curl: ['curl'],
  git: ['git'],
  openssl: ['openssl'],
  'redis-server': ['redis-server'],
  'etcd-server': ['etcd'],
  'protobuf-compiler': ['protoc'],
  prometheus: ['prometheus'],
  bsdutils: ['script'],
  chromium: ['chromium', 'chromium-browser', 'google-chrome'],
}

/** The path of a package's program, or `undefined` where it is not installed. */
export function findProgram(name) {
  const folders = (process.env.PATH ?? '').split(delimiter)
  return PROGRAMS[name].flatMap((program) => folders.map((folder) => join(folder, program))).find(existsSync)
}
