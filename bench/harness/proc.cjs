// What Linux tells of a process.
const { readFileSync } = require('node:fs')

const MICROSECONDS_PER_TICK = 10_000

/** Unlike `maxRSS`, this does not start at the size of the process that forked it. */
exports.peakBytesOf = (pid) => /VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1] * 1024

exports.cpuMicrosecondsOf = (pid) => {
  const afterName = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ').at(-1).split(' ')
  const [userTicks, systemTicks] = afterName.slice(11, 13).map(Number)
  return (userTicks + systemTicks) * MICROSECONDS_PER_TICK
}
