// @fastify/http-proxy on undici, with bodies passed on unparsed, no logger, and room in its cache for every URL of the load.
import proxy from '@fastify/http-proxy'
import Fastify from 'fastify'

const app = Fastify()
app.register(proxy, {
  upstream: process.env.REST_URL,
  undici: { connections: 128, pipelining: 1, keepAliveTimeout: 60_000 },
  cacheURLs: 1024,
  disableRequestLogging: true,
})
await app.listen({ port: Number(process.env.PORT), host: '127.0.0.1' })
