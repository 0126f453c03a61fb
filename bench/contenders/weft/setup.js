import { writeFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { SignJWT } from 'jose'
import { PROTO } from '../../backend/inventory.js'
import { REVIEWS_SDL } from '../../backend/reviews.js'
import { keyFor, storeWithKeys } from './keys.js'

const HERE = import.meta.dirname
const SECRET = 'the secret of the benchmark, which guards nothing'

/** What `weft+NAME` switches on. Each changes the config. */
const FEATURES = {
  auth: ({ pipeline }) => pipeline.push({ auth: { jwt: { secret: SECRET, issuer: 'bench', audience: 'shop' } } }),
  key: (config, { folder }) => {
    config.pipeline.push({ auth: { apiKey: {} } })
    config.store = storeWithKeys(folder)
  },
  limit: ({ pipeline }) => pipeline.push({ rateLimit: { limit: 1_000_000_000, per: '1m' } }),
  redis: (config, { redisUrl }) => Object.assign(config, { store: redisUrl }),
  log: ({ log }) => Object.assign(log, { access: true }),
  noPlan: () => {},
  stitched: () => {},
}

/** Every Weft has one default changed: no access log, which no other contender writes either. */
export function setUpWeft({ features, checkout = join(HERE, '../../..') }, surroundings) {
  const { screen, restUrl, grpcAddress, folder } = surroundings
  const config = {
    upstreams: { shop: { rest: restUrl } },
    schema: [join(HERE, 'rest.graphql')],
    pipeline: [],
    log: { access: false },
    bffs: { mobile: { port: '${env.PORT}' } },
  }
  if (screen === 'proxy') {
    config.schema = undefined
    config.bffs.mobile.routes = [{ path: '/*', proxy: { upstream: 'shop' } }]
  }
  if (screen === 'grpc') {
    config.upstreams.inventory = { grpc: `http://${grpcAddress}`, proto: PROTO }
    config.schema.push(join(HERE, 'grpc.graphql'))
  }
  if (screen === 'mixed') {
    config.upstreams.reviews = { graphql: `${restUrl}/graphql`, sdl: REVIEWS_SDL }
    config.schema.push(join(HERE, 'mixed.graphql'))
  }
  for (const name of features) {
    if (!FEATURES[name]) throw new Error(`unknown feature "${name}"; there are: ${Object.keys(FEATURES).join(', ')}`)
    FEATURES[name](config, surroundings)
  }

  const path = join(folder, `weft-${features.join('-')}.json`)
  writeFileSync(path, JSON.stringify(config))
  const switches = { withoutJoinPlan: features.includes('noPlan'), withoutFetchPlan: features.includes('stitched') }
  const command = Object.values(switches).includes(true)
    ? [join(HERE, 'switched.js'), JSON.stringify(switches)]
    : [resolve(checkout, 'dist/cli/weft.js'), 'serve', '-c']
  const headersFor = features.includes('auth') ? tokenFor : features.includes('key') ? keyFor : undefined
  return { args: [...command, path], headersFor }
}

async function tokenFor(userId) {
  const claims = { sub: String(userId), iss: 'bench', aud: 'shop' }
  const token = await new SignJWT(claims)
    .setProtectedHeader({ alg: 'HS256' })
    .setExpirationTime('1d')
    .sign(Buffer.from(SECRET))
  return { authorization: `Bearer ${token}` }
}
