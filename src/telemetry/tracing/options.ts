import { z } from 'zod'
import { httpUrl, readNumber, section, setting } from '../../core/options/types.ts'

const NOT_A_RATIO = 'must be a number from 0 to 1'

export const tracingOptions = section({
  otlp: httpUrl().optional().describe("A collector's OTLP endpoint, such as http://127.0.0.1:4318/v1/traces."),
  zipkin: httpUrl().optional().describe('A Zipkin endpoint, such as http://127.0.0.1:9411/api/v2/spans.'),
  sampleRatio: setting(z.number(NOT_A_RATIO).min(0, NOT_A_RATIO).max(1, NOT_A_RATIO), 1, readNumber)
    .optional()
    .describe('The share of requests to trace, of those that bring no decision along. Default: all.'),
})

export type TracingOptions = z.output<typeof tracingOptions>
