type Write = (fields: Record<string, unknown>, message: string) => void

export interface Logger {
  error: Write
  warn: Write
  info: Write
  debug: Write
}
