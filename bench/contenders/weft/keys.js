import { hash, randomUUID } from 'node:crypto'
import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { open } from 'lmdb'

const STORED = 100_000

export const keyFor = (userId) => ({ apikey: `weft_${hash('sha256', String(userId), 'base64url')}` })

/** The folder of an embedded store with a consumer and a key for each of many users. It has only what a look-up reads. */
export function storeWithKeys(parent) {
  const path = join(parent, 'keys')
  if (existsSync(path)) return path
  const database = open({ path, noSubdir: false, encoding: 'json' })
  const createdAt = new Date().toISOString()
  database.transactionSync(() => {
    for (let user = 0; user < STORED; user++) {
      const id = randomUUID()
      const key = { id: randomUUID(), consumerId: id, createdAt, expiresAt: null }
      database.putSync(`consumer/${id}`, { id, username: `app-${user}`, customId: null, groups: [], createdAt })
      database.putSync(`key/${hash('sha256', keyFor(user).apikey, 'base64url')}`, key)
    }
  })
  database.close()
  return path
}
