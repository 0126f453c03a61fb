// Loaded into every contender, to report what its process has used, on all its threads.
process.on('message', (message) => {
  if (message === 'exit') process.exit()
  const { userCPUTime, systemCPUTime, maxRSS } = process.resourceUsage()
  process.send({ cpuMicroseconds: userCPUTime + systemCPUTime, peakBytes: maxRSS * 1024 })
})
process.on('disconnect', () => process.exit())
