import { defineConfig } from '@graphql-hive/gateway'
import { Kind } from 'graphql'

const underItems = (selectionSet) => ({
  kind: Kind.SELECTION_SET,
  selections: [{ kind: Kind.FIELD, name: { kind: Kind.NAME, value: 'items' }, selectionSet }],
})

/** `@resolveTo` cannot batch an rpc whose rows are inside its response, so this join is a resolver. */
const stock = {
  selectionSet: '{ id }',
  resolve: (root, _args, context, info) =>
    context.inventory.Query.bench_Inventory_BatchGetStock({
      root,
      context,
      info,
      key: root.id,
      argsFromKeys: (ids) => ({ input: { ids } }),
      selectionSet: underItems,
      valuesFromResults: ({ items }) => items,
    }),
}

export const gatewayConfig = defineConfig({
  logging: 'warn',
  additionalResolvers: process.env.SCREEN === 'grpc' ? { Product: { stock } } : undefined,
})
