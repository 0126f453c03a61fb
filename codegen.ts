import { execFileSync } from 'node:child_process'
import type { CodegenConfig } from '@graphql-codegen/cli'

// Types the example shop: its resolvers against the whole graph, and each app's operations against its own BFF.

const SHOP = 'examples/shop'
const scalars = { JSON: 'unknown', BigInt: 'string', DateTime: 'string' }

function app(bff: string): CodegenConfig['generates'][string] {
  const command = ['dist/cli/weft.js', 'schema', '--config', `${SHOP}/weft.yaml`, '--bff', bff]
  return {
    schema: execFileSync(process.execPath, command, { encoding: 'utf8', stdio: 'pipe' }),
    documents: `${SHOP}/${bff}/*.graphql`,
    preset: 'client',
    presetConfig: { fragmentMasking: false },
    config: { scalars, useTypeImports: true, enumsAsTypes: true },
  }
}

export default {
  importExtension: '.ts',
  generates: {
    [`${SHOP}/generated/resolvers.ts`]: {
      schema: ['directives.graphql', `${SHOP}/schema/*.graphql`, `${SHOP}/teams/reviews/{subgraph,author}.graphql`],
      plugins: ['typescript', 'typescript-resolvers'],
      config: {
        scalars,
        useTypeImports: true,
        enumsAsTypes: true,
        contextType: 'weft-gateway#ResolverContext',
        // A resolver's parent is the row as its backend sent it.
        mappers: { Order: '../services/orders.ts#OrderRow', Item: '../services/orders.ts#ItemRow' },
      },
    },
    [`${SHOP}/generated/mobile/`]: app('mobile'),
    [`${SHOP}/generated/web/`]: app('web'),
  },
} satisfies CodegenConfig
