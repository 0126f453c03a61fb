import { setTimeout as sleep } from 'node:timers/promises'
import { type ExportResult, ExportResultCode, getNumberFromEnv } from '@opentelemetry/core'
import { ZipkinExporter } from '@opentelemetry/exporter-zipkin'
import type { SpanExporter } from '@opentelemetry/sdk-trace-base'

const DEFAULT_TIMEOUT_MS = 10_000
const MOST_UNANSWERED = 8

const NO_ANSWER: ExportResult = { code: ExportResultCode.FAILED, error: new Error('Zipkin does not answer') }

/** The SDK's exporter waits for ever, and so would keep each batch and its socket for a Zipkin that hangs. */
export function zipkinExporter(url: string | undefined): SpanExporter {
  const exporter = new ZipkinExporter({ url })
  const timeout = getNumberFromEnv('OTEL_EXPORTER_ZIPKIN_TIMEOUT') || DEFAULT_TIMEOUT_MS
  let unanswered = 0
  return {
    export(spans, done) {
      if (unanswered >= MOST_UNANSWERED) return done(NO_ANSWER)
      unanswered++
      const answered = new Promise<ExportResult>((resolve) => exporter.export(spans, resolve)).finally(
        () => unanswered--,
      )
      void Promise.race([answered, sleep(timeout, NO_ANSWER, { ref: false })]).then(done, () => done(NO_ANSWER))
    },
    shutdown: () => exporter.shutdown(),
  }
}
