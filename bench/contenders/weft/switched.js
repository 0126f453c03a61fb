// No config can switch a fast path off. This is here to show what each is worth.
process.env.NODE_ENV ??= 'production'

const [switches, config] = process.argv.slice(2)
const { openGateway } = await import('../../../dist/gateway/gateway.js')
const gateway = await openGateway({ config, ...JSON.parse(switches), onWarning: console.error })
await gateway.listen()
