import { defineConfig } from 'vitest/config'

export default defineConfig({
  // Without this, the source gets graphql's ES modules and the libraries its CommonJS: two copies.
  resolve: { alias: [{ find: /^graphql$/, replacement: 'graphql/index.js' }] },
  test: { include: ['test/**/*.test.ts'], maxWorkers: 2, testTimeout: 30_000, hookTimeout: 60_000 },
})
