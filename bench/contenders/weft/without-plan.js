// No config can switch the join plan off. This is here to show what it is worth.
process.env.NODE_ENV ??= 'production'

const { openGateway } = await import('../../../dist/gateway/gateway.js')
const gateway = await openGateway({ config: process.argv[2], withoutJoinPlan: true, onWarning: console.error })
await gateway.listen()
