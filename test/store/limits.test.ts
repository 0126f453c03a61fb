import fc from 'fast-check'
import { expect, test } from 'vitest'
import { SlidingWindow } from '../../src/store/limits/sliding-window.ts'
import { TokenBucket } from '../../src/store/limits/token-bucket.ts'
import { seeded } from '../support/seeded.ts'

const PER = 3200
const gaps = fc.array(fc.oneof(fc.nat(30), fc.nat(2000)), { maxLength: 200, size: 'max' })

function play(counter, pauses) {
  let now = 0
  return pauses.map((pause) => {
    now += pause
    return { at: now, ...counter.take(now) }
  })
}

test('a sliding window never allows more than its limit in any span, and refuses only when it is all but full', () => {
  fc.assert(
    fc.property(fc.integer({ min: 1, max: 20 }), gaps, (limit, pauses) => {
      const allowed = []
      for (const verdict of play(new SlidingWindow({ limit, per: PER }), pauses)) {
        const within = (span) => allowed.filter((at) => at > verdict.at - span).length
        if (verdict.allowed) {
          expect(within(PER)).toBeLessThan(limit)
          allowed.push(verdict.at)
        } else expect(within(PER + PER / 32)).toBeGreaterThanOrEqual(limit)
      }
    }),
    seeded(100),
  )
})

test('a token bucket allows its burst, and then its rate', () => {
  const verdicts = play(new TokenBucket({ limit: 10, per: 1000, burst: 3 }), [0, 0, 0, 0, 50, 50, 0, 60_000, 0, 0, 0])

  expect(verdicts.map(({ allowed }) => Number(allowed)).join('')).toBe('11100101110')
  expect(verdicts[4]).toMatchObject({ remaining: 0, reset: 50 })
})

test.each([
  ['sliding window', (limit) => new SlidingWindow({ limit, per: PER })],
  ['token bucket', (limit) => new TokenBucket({ limit, per: PER, burst: limit })],
])('a %s lets a refused caller in after the time that it named', (_name, create) => {
  fc.assert(
    fc.property(fc.integer({ min: 1, max: 5 }), gaps, (limit, pauses) => {
      const counter = create(limit)
      const at = play(counter, pauses).at(-1)?.at ?? 0
      const { reset } = Array.from({ length: limit + 1 }, () => counter.take(at)).at(-1)
      expect(counter.take(at + reset + 0.001).allowed).toBe(true)
    }),
    seeded(100),
  )
})
