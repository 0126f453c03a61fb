/** Anything shorter is a port or a flag, and cutting it out of a text would only garble that. */
const SHORTEST_SECRET = 8

/** Cuts secrets out of text that came from elsewhere, such as an error page that repeats its request. */
export function redact(text: string, secrets: Iterable<string>): string {
  let clean = text
  for (const secret of secrets) {
    if (secret.length < SHORTEST_SECRET) continue
    for (const spelling of [secret, encodeURIComponent(secret.toWellFormed()), JSON.stringify(secret).slice(1, -1)]) {
      clean = clean.replaceAll(spelling, '[redacted]')
    }
  }
  return clean
}
