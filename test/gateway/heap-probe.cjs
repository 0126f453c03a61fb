// Loaded into a gateway that runs with --expose-gc. At each SIGUSR2, it prints what is left after collecting garbage.
let readings = 0
process.on('SIGUSR2', async () => {
  for (let round = 0; round < 3; round++) {
    await new Promise((resolve) => setTimeout(resolve, 20))
    globalThis.gc()
  }
  process.stderr.write(`reading ${++readings}: ${JSON.stringify(process.memoryUsage())}\n`)
})
