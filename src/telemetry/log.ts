import { pino, stdSerializers, stdTimeFunctions } from 'pino'
import type { z } from 'zod'
import type { Logger } from '../core/logger.ts'
import { choice, flag, section } from '../core/options/types.ts'
import { redact } from '../core/redact.ts'
import type { LogOutput } from './log-output.ts'

export const logOptions = section({
  level: choice(['info', 'debug', 'warn', 'error', 'silent']).default('info').describe('The least level to write.'),
  access: flag().default(true).describe('Whether to write one line for each request, at level info.'),
})

export type LogOptions = z.output<typeof logOptions>

/** A logger of JSON lines. `secrets` are cut out of every error that it is given. */
export function createLogger({ level }: LogOptions, output: LogOutput, secrets: ReadonlySet<string>): Logger {
  const err = (error: unknown): unknown => {
    const { type, message, stack } = stdSerializers.err(error instanceof Error ? error : new Error(String(error)))
    return { type, message: redact(message, secrets), stack: redact(stack, secrets) }
  }
  const formatters = { level: (label: string) => ({ level: label }) }
  return pino({ level, base: null, timestamp: stdTimeFunctions.isoTime, formatters, serializers: { err } }, output)
}
