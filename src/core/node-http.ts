/** An `import` of `node:http` reads all its exports, and so loads Node's own copy of undici, which takes 60 ms. */
export const { createServer, IncomingMessage, METHODS, ServerResponse, STATUS_CODES } =
  process.getBuiltinModule('node:http')
