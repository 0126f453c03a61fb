import { Metadata, status } from '@grpc/grpc-js'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { eventually } from '../streams/clients.ts'
import { gate } from '../streams/sources.ts'
import { AUTH, bearer } from '../support/tokens.ts'
import { transcoding } from './transcode-support.ts'

const RULES = {
  Get: 'get: "/things/{name}"',
  Find: 'get: "/things"',
  Save: 'post: "/things/{part.display_name}" body: "*"',
  SetPart: 'put: "/things/{name}/{part.name}" body: "part"',
  SetTags: 'put: "/tags" body: "tags" response_body: "tags"',
  GetPart: 'get: "/part" response_body: "part"',
  Touch: 'post: "/touch"',
  Typed: 'get: "/typed/{big}/{on}/{colour}/{ids}/{at}/{wrapped.value}"',
  Patch: ['(Update) returns (Thing)', 'patch: "/things/{thing.name}" body: "thing"'],
  Shout: ['(google.protobuf.StringValue) returns (google.protobuf.StringValue)', 'get: "/shout/{value}"'],
}

const detailOf = async (response) => `${response.status} ${(await response.json()).detail}`

describe('a query', () => {
  test.each([
    ['name=a+b%26c&utm_source=x&part.unknown=1&__proto__.name=x', { name: 'a b&c' }],
    ['otherName=a&alias=b', { other_name: 'a', renamed: 'b' }],
    ['other_name=a&renamed=b', { other_name: 'a', renamed: 'b' }],
    [
      'big=-9223372036854775807&ids=18446744073709551615',
      { big: '-9223372036854775807', ids: ['18446744073709551615'] },
    ],
    ['on=true&ratio=0.5&maybe=0', { on: true, ratio: 0.5, maybe: 0 }],
    ['on=1&colour=RED', { on: true, colour: 'RED' }],
    ['on=False&colour=1', { colour: 'RED' }],
    ['data=+/8=', { data: '+/8=' }],
    ['data=-_8', { data: '+/8=' }],
    ['tags=a,b&tags=c&tags[]=d', { tags: ['a,b', 'c', 'd'] }],
    ['part.name=a&part.inner.count=2', { part: { name: 'a', inner: { count: 2 } } }],
    ['labels[a.b]=1&labels%5Bc%5D=2&flags[1]=RED', { labels: { 'a.b': '1', c: '2' }, flags: { true: 'RED' } }],
    ['at=1970-01-01T01:00:02.5+01:00', { at: { seconds: '2', nanos: 500_000_000 } }],
    ['wait=1.5s', { wait: { seconds: '1', nanos: 500_000_000 } }],
    ['wait=-1h0.5m20ms', { wait: { seconds: '-3630', nanos: -20_000_000 } }],
    ['wrapped=9007199254740993', { wrapped: { value: '9007199254740993' } }],
    ['extra={"a":true}', { extra: { fields: { a: { boolValue: true } } } }],
  ])('%s gives its fields', async (query, fields) => {
    const { get, calls } = await transcoding(RULES)

    expect((await get(`/things?${query}`)).status).toBe(200)
    expect(calls).toEqual([['Find', fields]])
  })

  test('that does not fit is a 400 which names the cause, and makes no call', async () => {
    const { get, calls } = await transcoding(RULES)

    for (const [query, cause] of [
      ['name=a&name=b', '"name" takes one value'],
      ['other_name=a&otherName=b', '"other_name" takes one value'],
      ['big=9007199254740993.0', '"big" must be a whole number'],
      ['big=9223372036854775808', 'out of range'],
      ['on=yes', '"on" must be true or false'],
      ['colour=red', 'unknown value "red"; did you mean "RED"'],
      ['colour=7', 'unknown value "7"'],
      ['colour=constructor', 'unknown value "constructor"'],
      ['ratio=x', 'ratio'],
      ['data=***', 'invalid encoding'],
      ['part=x', '"part" is a Part'],
      ['parts.name=x', '"parts" is a list'],
      ['name.first=x', '"name" is a single value'],
      ['at.seconds=1', '"at" is a single value'],
      ['labels=x', 'needs a [key]'],
      ['labels[a]=1&labels[a]=2', 'one value for each key'],
      ['name[a]=x', 'is no map'],
      ['left=a&right=b', 'oneof'],
      ['at=yesterday', 'invalid timestamp'],
      ['wait=1d', 'invalid duration'],
      ['extra={', 'not valid JSON'],
      [`part.${'inner.'.repeat(200)}name=x`, '"nesting"'],
    ]) {
      const detail = await detailOf(await get(`/things?${query}`))
      expect([detail.slice(0, 3), detail], query).toEqual(['400', expect.stringContaining(cause)])
    }
    expect(calls).toEqual([])
  })
})

test("a path's variables are read by their fields' types", async () => {
  const { get, calls } = await transcoding(RULES)

  await get('/typed/9007199254740993/true/RED/1,2/1970-01-01T00:00:09Z/5')
  expect(await (await get('/shout/hey')).json()).toBe('hey')
  expect(await detailOf(await get('/typed/x/true/RED/1/1970-01-01T00:00:09Z/5'))).toMatch(/^400 .*"big"/)

  const typed = { big: '9007199254740993', on: true, colour: 'RED', ids: ['1', '2'], at: { seconds: '9' } }
  expect(calls).toEqual([
    ['Typed', { ...typed, wrapped: { value: '5' } }],
    ['Shout', { value: 'hey' }],
  ])
})

test('the path overrules the body in either spelling, and the query has only what is left', async () => {
  const { get, post, calls } = await transcoding(RULES)

  await post('/things/a?name=query', '{"part":{"display_name":"body","count":1},"big":9007199254740993}')
  await post('/things/a', { part: { displayName: 'body' } })
  await post('/things/a', '')
  await post('/things/a/b?name=query&part.count=7&on=true', { name: 'body', line_1: 'x' }, { method: 'PUT' })
  await get('/things/a?name=query&name=again')

  expect(calls).toEqual([
    ['Save', { part: { display_name: 'a', count: 1 }, big: '9007199254740993' }],
    ['Save', { part: { display_name: 'a' } }],
    ['Save', { part: { display_name: 'a' } }],
    ['SetPart', { name: 'a', on: true, part: { name: 'b', line_1: 'x' } }],
    ['Get', { name: 'a' }],
  ])
})

test('a body that would be lost in part is refused', async () => {
  const { post, calls } = await transcoding(RULES)

  expect(await detailOf(await post('/things/a', { nmae: 'x' }))).toMatch(/^400 .*unknown field: "nmae"/)
  expect(await detailOf(await post('/things/a', '{"__proto__":{"name":"x"}}'))).toMatch(/^400 .*"__proto__"/)
  expect(await detailOf(await post('/things/a', { part: 'text' }))).toMatch(/^400 .*an object where a Part belongs/)
  expect(await detailOf(await post('/things/a', []))).toMatch(/^400 .*an object where a Thing belongs/)
  expect(await detailOf(await post('/things/a', '{'))).toMatch(/^400 The body is not valid JSON/)
  expect(await detailOf(await post('/things/a', '{}', { headers: { 'content-type': 'text/plain' } }))).toMatch(/^415/)
  expect(await detailOf(await post('/touch', { name: 'x' }))).toMatch(/^400 This route takes no body/)
  expect((await post('/touch?name=x', {})).status).toBe(200)
  expect(calls).toEqual([['Touch', { name: 'x' }]])
})

test('base64 that goes on after its padding is refused, and brings no memory of the gateway to light', async () => {
  const { get, post, calls } = await transcoding(RULES)
  const data = `YQ==${'A'.repeat(400)}`

  expect(await detailOf(await post('/things/a', { data }))).toMatch(/^400 .*after its padding/)
  expect(await detailOf(await get(`/things?data=${data}`))).toMatch(/^400 .*after its padding/)
  expect(calls).toEqual([])
})

test('a 64-bit integer in quotes keeps its digits with a fraction of zero, or an exponent', async () => {
  const { post, calls } = await transcoding(RULES)

  await post('/things/a', { big: '-9007199254740993.0', ids: ['1.8446744073709551615e19', '90071992547409930E-1'] })
  expect((await post('/things/a', { big: '9007199254740993.5' })).status).toBe(400)
  expect(calls).toMatchObject([
    ['Save', { big: '-9007199254740993', ids: ['18446744073709551615', '9007199254740993'] }],
  ])
})

test('a reply is proto3 JSON with its default values, or the response_body', async () => {
  const { get, post } = await transcoding(RULES)

  const response = await get('/things?big=9007199254740993&at=2026-01-31T10:30:00%2B01:00&alias=x')
  expect(response.headers.get('content-type')).toBe('application/json; charset=utf-8')
  expect(await response.json()).toMatchObject({
    big: '9007199254740993',
    at: '2026-01-31T09:30:00Z',
    alias: 'x',
    on: false,
  })
  expect(await (await post('/tags', ['a', 'b'], { method: 'PUT' })).json()).toEqual(['a', 'b'])
  expect(await (await get('/part?part.count=2')).json()).toMatchObject({ count: 2, displayName: '' })
  expect(await (await get('/part')).text()).toBe('null')
})

test.each([
  ['', { otherName: null, part: { line_1: 'x', inner: {} } }, ['other_name', 'part.line_1', 'part.inner']],
  ['', { labels: { a: 'b' }, wait: '1s', extra: { a: { b: 1 } } }, ['labels', 'wait', 'extra.a.b']],
  ['?updateMask=otherName,part.line_1', { on: true }, ['other_name', 'part.line_1']],
  ['?update_mask=part.display_name', { on: true }, ['part.display_name']],
])('a PATCH%s of %j has the mask %j', async (query, body, paths) => {
  const { post, calls } = await transcoding(RULES)

  await post(`/things/a${query}`, body, { method: 'PATCH' })

  expect(calls).toEqual([['Patch', { thing: expect.objectContaining({ name: 'a' }), update_mask: { paths } }]])
})

describe('a failure', () => {
  const failing = (more) =>
    transcoding(RULES, {
      handlers: { Get: ({ name }) => Promise.reject({ code: status[name], details: 'said by the backend' }) },
      rpc: { retries: 0 },
      ...more,
    })

  test.each([
    ['INVALID_ARGUMENT', 400, 'BAD_USER_INPUT'],
    ['FAILED_PRECONDITION', 400, 'BAD_USER_INPUT'],
    ['OUT_OF_RANGE', 400, 'BAD_USER_INPUT'],
    ['UNAUTHENTICATED', 401, 'UNAUTHENTICATED'],
    ['PERMISSION_DENIED', 403, 'FORBIDDEN'],
    ['NOT_FOUND', 404, 'NOT_FOUND'],
    ['ALREADY_EXISTS', 409, 'CONFLICT'],
    ['ABORTED', 409, 'CONFLICT'],
    ['RESOURCE_EXHAUSTED', 429, 'RATE_LIMITED'],
    ['CANCELLED', 499, 'UPSTREAM_ERROR'],
    ['UNKNOWN', 500, 'UPSTREAM_ERROR'],
    ['INTERNAL', 500, 'UPSTREAM_ERROR'],
    ['DATA_LOSS', 500, 'UPSTREAM_ERROR'],
    ['UNIMPLEMENTED', 501, 'UPSTREAM_ERROR'],
    ['UNAVAILABLE', 503, 'UPSTREAM_UNAVAILABLE'],
    ['DEADLINE_EXCEEDED', 504, 'UPSTREAM_TIMEOUT'],
  ])('with %s is a %i', async (name, http, code) => {
    const { get } = await failing()

    const response = await get(`/things/${name}`)
    const problem = await response.json()

    expect([response.status, response.headers.get('content-type')]).toEqual([http, 'application/problem+json'])
    expect(problem).toMatchObject({ status: http, code, requestId: response.headers.get('x-request-id') })
    if (http < 500) expect(problem.details).toMatchObject({ status: name, message: 'said by the backend' })
    else expect(JSON.stringify(problem)).not.toContain('said by')
  })

  test('repeats no secret', async () => {
    vi.stubEnv('THINGS_KEY', 'the-key-of-the-gateway')
    onTestFinished(() => vi.unstubAllEnvs())
    const Get = (_, { metadata }) =>
      Promise.reject({ code: status.PERMISSION_DENIED, details: `no ${metadata.get('x-key')}` })
    const { get } = await failing({ handlers: { Get }, rpc: { headers: { 'x-key': '${env.THINGS_KEY}' } } })

    expect((await (await get('/things/a')).json()).details.message).toBe('no [redacted]')
  })
})

describe("the upstream's stack", () => {
  test('applies its header rules both ways', async () => {
    let sent
    function Get(request, call) {
      sent = call.metadata.getMap()
      call.sendMetadata(Metadata.fromHttp2Headers({ 'x-shown': 'yes', 'x-hidden': 'no' }))
      return request
    }
    const headers = { 'x-user': '${auth.sub}', 'x-thing': '${params.name}' }
    const rpc = { headers, forwardHeaders: ['x-listed'], returnHeaders: ['x-shown'] }
    const { get } = await transcoding(RULES, { handlers: { Get }, rpc, config: { pipeline: [AUTH] } })

    const response = await get('/things/a', {
      headers: { ...(await bearer({ sub: 'ann' })), 'x-listed': '1', 'x-other': '2' },
    })

    const { 'user-agent': _, ...metadata } = sent
    expect(metadata).toEqual({
      'x-user': 'ann',
      'x-thing': 'a',
      'x-listed': '1',
      'x-request-id': response.headers.get('x-request-id'),
    })
    expect([response.headers.get('x-shown'), response.headers.get('x-hidden')]).toEqual(['yes', null])
  })

  test('tries a GET again, and sends anything else once', async () => {
    const away = () => Promise.reject({ code: status.UNAVAILABLE })
    const { get, post, calls } = await transcoding(RULES, { handlers: { Get: away, Touch: away } })

    expect([(await get('/things/a')).status, (await post('/touch', {})).status]).toEqual([503, 503])
    expect(calls.map(([name]) => name)).toEqual(['Get', 'Get', 'Get', 'Touch'])
  })

  test('cancels a read whose client hangs up, and a write only at the deadline', async () => {
    const { wait, open } = gate()
    onTestFinished(open)
    const cancelled = []
    const hang = (name) => (_, call) => call.on('cancelled', () => cancelled.push(name)) && wait()
    const handlers = { Get: hang('Get'), Touch: hang('Touch') }
    const { get, post, calls, logs } = await transcoding(RULES, { handlers, bff: { deadline: '1s' } })
    const [writer, reader] = [new AbortController(), new AbortController()]
    const left = [post('/touch', {}, { signal: writer.signal }), get('/things/a', { signal: reader.signal })]
    await eventually(() => calls).toHaveLength(2)

    writer.abort()
    reader.abort()
    await Promise.allSettled(left)

    await eventually(() => cancelled).toEqual(['Get', 'Touch'])
    const failures = logs.filter(({ msg }) => msg === 'upstream call failed')
    expect(failures).toMatchObject([{ for: 'Things/Touch', code: 'UPSTREAM_TIMEOUT' }])
  })
})
