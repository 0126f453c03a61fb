// Is loaded into each gateway, and tells the soak what it holds on to.
process.on('message', () => {
  globalThis.gc()
  const { heapUsed, external } = process.memoryUsage()
  process.send({ bytes: heapUsed + external, handles: process.getActiveResourcesInfo().length })
})
process.on('disconnect', () => process.exit())
