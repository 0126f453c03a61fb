const BOUNDARY = /;\s*boundary=(?:"([^"]{1,70})"|([^\s;]{1,70}))/i
const DISPOSITION = /^content-disposition:[ \t]*form-data(;.*)$/im
const NAME = /;[ \t]*name=(?:"([^"]*)"|([^\s;]+))/i
const FILE_NAME = /;[ \t]*filename\*?=/i

/**
 * Cuts the text fields with these names out of a `multipart/form-data` body (RFC 7578). Every other byte stays as it
 * was, which no parser that writes the body anew can promise.
 */
export function takeFields(
  body: Buffer,
  contentType: string,
  names: readonly string[],
): { values: string[]; rest: Buffer } {
  const [, quoted, bare] = BOUNDARY.exec(contentType) ?? []
  const delimiter = `\r\n--${quoted ?? bare}`
  // The first delimiter needs no line break before it. Latin-1 keeps each byte as one character.
  const [preamble = '', ...parts] = `\r\n${body.toString('latin1')}`.split(delimiter)
  const closing = parts.findIndex((part) => part.startsWith('--'))
  const values: string[] = []
  const kept = parts.filter((part, at) => {
    const value = at < closing ? textIfNamed(part, names) : undefined
    if (value !== undefined) values.push(value)
    return value === undefined
  })
  return { values, rest: Buffer.from([preamble, ...kept].join(delimiter).slice(2), 'latin1') }
}

function textIfNamed(part: string, names: readonly string[]): string | undefined {
  const end = part.indexOf('\r\n\r\n')
  const [, parameters = ''] = DISPOSITION.exec(part.slice(0, Math.max(end, 0))) ?? []
  const [, quoted, bare = ''] = NAME.exec(parameters) ?? []
  return names.includes(quoted ?? bare) && !FILE_NAME.test(parameters) ? part.slice(end + 4) : undefined
}
