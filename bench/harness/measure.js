import { deepStrictEqual } from 'node:assert'
import { setUp } from '../contenders/contenders.js'
import { CONNECTIONS, load, requestsFor, send } from './load.js'
import { nativeLaunch, nodeLaunch, startContender } from './processes.js'

/** Each is asked more than twice, so that compiled code answers too. */
const CHECKED_USERS = [0, 1, 77, 511, 0]
const WARM_UP_SECONDS = 5
/** A contender is idle while the others run. V8 would take that time to shrink its heap, which leaves it slower afterwards. */
const AS_IF_BUSY = '--no-memory-reducer'

export async function prepare(name, workload, { backend, folder, profile }) {
  const { restUrl, grpcAddress, redisUrl } = backend
  const { screen } = workload
  const env = { ...process.env, NODE_ENV: 'production', SCREEN: screen, REST_URL: restUrl, GRPC_ADDRESS: grpcAddress }
  const {
    args,
    commandFor,
    headersFor,
    warmUpSeconds = WARM_UP_SECONDS,
  } = setUp(name, { screen, restUrl, grpcAddress, redisUrl, env, folder })
  const requests = await requestsFor(workload, headersFor)
  const profiling = profile
    ? ['--cpu-prof', `--cpu-prof-dir=${profile}`, `--cpu-prof-name=${name.replace(/\W+/g, '-')}.cpuprofile`]
    : []
  const launch = commandFor ? nativeLaunch(commandFor) : nodeLaunch([AS_IF_BUSY, ...profiling, ...args], env)
  const start = () => startContender(launch, (url) => send(url, requests[0]))
  return { name, requests, warmUpSeconds, start, rounds: [] }
}

async function checkReplies(contenders) {
  for (const userId of CHECKED_USERS) {
    const replies = []
    for (const { process, requests } of contenders) replies.push(JSON.parse(await send(process.url, requests[userId])))
    for (const [at, reply] of replies.entries()) {
      deepStrictEqual(reply, replies[0], `${contenders[at].name} and ${contenders[0].name} differ for user ${userId}`)
    }
  }
}

/** Runs the contender until it is warm, and gives the number of requests that takes it about `seconds`. */
export async function warmUp({ process, requests, warmUpSeconds }, seconds) {
  let rate = 0
  const amountFor = (time) => Math.max(1, Math.round((rate * time) / CONNECTIONS)) * CONNECTIONS
  for (let spent = 0; spent < warmUpSeconds; ) {
    const run = await load(process.url, requests, amountFor(1))
    rate = run.latencies.length / run.seconds
    spent += run.seconds
  }
  return amountFor(seconds)
}

async function timeRound({ process, requests, amount }, backend) {
  const [before, callsBefore] = [await process.usage(), await backend.calls()]
  const { latencies, bytes, seconds } = await load(process.url, requests, amount)
  const [after, callsAfter] = [await process.usage(), await backend.calls()]
  const { length } = latencies
  return {
    cpu: (after.cpuMicroseconds - before.cpuMicroseconds) / length,
    rate: length / seconds,
    bytes: bytes / length,
    p99: latencies.sort((a, b) => a - b)[Math.ceil(length * 0.99) - 1],
    calls: (callsAfter - callsBefore) / length,
    peakBytes: after.peakBytes,
  }
}

/** Each launch and round starts with another contender, so that none always follows the same one. */
const inTurn = (contenders, round) => contenders.map((_, at) => contenders[(at + round) % contenders.length])

/**
 * Gives each contender's figures, round by round. Two launches of one program can differ by a tenth, as V8 optimises and
 * lays out each a little differently, so the rounds are spread over several.
 */
export async function measureLoad(workload, names, options) {
  const contenders = []
  for (const name of names) contenders.push(await prepare(name, workload, options))
  for (let launch = 0; launch < options.launches; launch++) {
    try {
      const ordered = inTurn(contenders, launch)
      for (const contender of ordered) contender.process = await contender.start()
      await checkReplies(contenders)
      for (const contender of ordered) contender.amount = await warmUp(contender, options.seconds)
      for (let round = 0; round < options.rounds; round++) {
        for (const contender of inTurn(contenders, round))
          contender.rounds.push(await timeRound(contender, options.backend))
      }
    } finally {
      for (const { process } of contenders) await process?.stop()
    }
  }
  return contenders
}

/** Gives each contender's time from launch to its first good reply, round by round. */
export async function measureStart(workload, names, options) {
  const contenders = []
  for (const name of names) contenders.push(await prepare(name, workload, options))
  for (let round = 0; round < options.launches * options.rounds; round++) {
    for (const { start, rounds } of inTurn(contenders, round)) {
      const { startMs, stop } = await start()
      await stop()
      rounds.push({ startMs })
    }
  }
  return contenders
}
