import { existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { start, startWeft, urlOf } from '../support/command.ts'
import { ETCD_PROTO, hasEtcd, startEtcd } from '../support/etcd.ts'
import { clientOf } from '../support/gateway.ts'
import { findProgram } from '../support/programs.js'
import { ROOT, writeProject } from '../support/project.ts'
import { sendRaw } from '../support/sockets.ts'
import { GOOGLE_PROTOS, serveProto, TRANSCODE } from './transcode-support.ts'

const CORPUS = join(ROOT, '../shared/corpus/proto')

/** The real command, with nothing but one transcoded upstream. */
async function serve(rpc) {
  const config = { upstreams: { rpc }, bffs: { mobile: { port: 0, routes: [TRANSCODE] } } }
  const weft = startWeft(['serve'], { cwd: writeProject({ 'weft.yaml': config }) })
  return { ...clientOf(await urlOf(weft, 'mobile')), output: weft.output }
}

test.skipIf(!findProgram('curl'))('the curl commands in docs/transcode.md print what it shows', async () => {
  const page = readFileSync(join(ROOT, 'docs/transcode.md'), 'utf8')
  const files = [...page.matchAll(/title="(.*)"\n([^`]*)/g)].map(([, name, text]) => [name, text])
  const cwd = writeProject(Object.fromEntries(files))
  const books = ['Emma', 'Ulysses', 'Walden'].map((title, at) => ({ name: `shelves/3/books/${at + 1}`, title }))
  const library = await serveProto(join(cwd, 'library.proto'), GOOGLE_PROTOS, {
    GetBook: ({ name }) => books.find((book) => book.name === name),
    ListBooks: ({ page_size }, call) => books.slice(0, page_size).map((book) => call.write(book)),
  })
  const url = await urlOf(startWeft(['serve'], { cwd, env: { PORT: '0', LIBRARY_URL: library.url } }), 'mobile')

  const exchanges = [...page.matchAll(/^\$ (curl .*)\n((?:\{.*\n)+)/gm)]
  expect(exchanges).toHaveLength(3)
  for (const [, command, shown] of exchanges) {
    const { stdout } = await start('sh', ['-c', `${command.replace('http://127.0.0.1:4000', url)} --noproxy '*'`])
      .exited
    expect(stdout.trim()).toBe(shown.trim())
  }
})

test.skipIf(!hasEtcd)('etcd takes a put, a range and a transaction', async () => {
  const etcd = await startEtcd()
  const { post, output } = await serve({ grpc: etcd.url, proto: ETCD_PROTO })
  const call = async (path, body) => (await post(`/v3/${path}`, body)).json()
  const [key, red, blue] = ['colour', 'red', 'blue'].map(btoa)

  const { header } = await call('kv/put', { key, value: red })
  expect(await call('kv/range', { key })).toMatchObject({
    count: '1',
    kvs: [{ key, value: red, modRevision: header.revision }],
  })

  const transaction = {
    compare: [{ key, target: 'VALUE', result: 'EQUAL', value: red }],
    success: [{ request_put: { key, value: blue, prevKv: true } }],
    failure: [{ requestRange: { key } }],
  }
  expect(await call('kv/txn', transaction)).toMatchObject({
    succeeded: true,
    responses: [{ responsePut: { prevKv: { value: red } } }],
  })
  expect(await call('kv/txn', transaction)).toMatchObject({
    succeeded: false,
    responses: [{ responseRange: { kvs: [{ value: blue }] } }],
  })

  // etcd's own grpc-gateway shows what has been stored, and which status a failure has.
  const own = (path, body) => clientOf(etcd.url).post(`/v3/${path}`, body)
  expect(await call('lease/grant', '{"ID":9007199254740993,"TTL":60}')).toMatchObject({ ID: '9007199254740993' })
  expect(await (await own('lease/leases', {})).json()).toMatchObject({ leases: [{ ID: '9007199254740993' }] })
  for (const [path, body] of [
    ['kv/put', {}],
    ['kv/lease/revoke', { ID: 5 }],
    ['kv/range', { key, revision: 99 }],
  ]) {
    const theirs = await own(path, body)
    expect(await call(path, body)).toMatchObject({
      status: theirs.status,
      details: { message: (await theirs.json()).message },
    })
  }

  const snapshot = (await (await post('/v3/maintenance/snapshot', {})).text()).trim().split('\n')
  const bytes = Buffer.concat(snapshot.map((line) => Buffer.from(JSON.parse(line).result.blob, 'base64')))
  expect(bytes.includes('colour')).toBe(true)
  expect(output.stderr + output.stdout).toContain('POST /v3/watch of etcdserverpb.Watch/Watch is left out')
})

describe.skipIf(!existsSync(CORPUS))('the rules of', () => {
  /** Gives a function that sends a request, and tells which rpc it became. */
  async function serveCorpus(folder, file) {
    const [files, include] = [join(CORPUS, folder, file), join(CORPUS, folder)]
    const backend = await serveProto(files, include, new Proxy({}, { get: () => () => ({}) }))
    const { url } = await serve({ grpc: backend.url, proto: { files, include } })
    return async (line, body?) => {
      const reply = await sendRaw(url, line, { 'content-type': 'application/json' }, body && JSON.stringify(body))
      expect(reply, line).toMatchObject({ status: 200 })
      return backend.calls.pop()
    }
  }

  test("grpc-gateway's own example", async () => {
    const send = await serveCorpus('a-bit-of-everything', 'examples/internal/proto/examplepb/a_bit_of_everything.proto')
    const base = '/v1/example/a_bit_of_everything'

    const scalars =
      '1.5/2.5/4294967296/separator/9223372036854775807/-2147483648/1/2/true/strprefix/foo/3/4/-5/6/7/camel/ONE/DEF/JKL/1'
    expect(await send(`POST ${base}/${scalars}`)).toMatchObject([
      'Create',
      {
        float_value: 1.5,
        uint64_value: '9223372036854775807',
        string_value: 'strprefix/foo',
        nested_path_enum_value: 'JKL',
      },
    ])
    expect(
      await send(`GET ${base}_repeated/1.5,2/1/1,2/1/1/1/1/true,false/a,b/AA==,_w==/1/ONE,0/1/1/1/1`),
    ).toMatchObject([
      'GetRepeatedQuery',
      {
        path_repeated_string_value: ['a', 'b'],
        path_repeated_bytes_value: ['AA==', '/w=='],
        path_repeated_enum_value: ['ONE', 'ZERO'],
      },
    ])
    for (const [line, body, call] of [
      [`GET ${base}/7`, undefined, ['Lookup', { uuid: '7' }]],
      [`HEAD ${base}/7`, undefined, ['Exists', { uuid: '7' }]],
      [`OPTIONS ${base}/7`, undefined, ['CustomOptionsRequest', { uuid: '7' }]],
      [`TRACE ${base}/7`, undefined, ['TraceRequest', { uuid: '7' }]],
      [`POST ${base}/7:custom`, undefined, ['Custom', { uuid: '7' }]],
      [`POST ${base}/7:custom:custom`, undefined, ['DoubleColon', { uuid: '7' }]],
      [
        `GET ${base}/query/7?mappedStringValue[k]=v`,
        undefined,
        ['GetQuery', { uuid: '7', mapped_string_value: { k: 'v' } }],
      ],
      [`POST ${base}/nested_body_oneof`, 'x', ['CreateNestedBodyOneof', { payload: { input_value: 'x' } }]],
      [`PUT ${base}/entity/7`, {}, ['UpdateEntity', { id: { value: '7' } }]],
      ['POST /v2/example/echo', 'x', ['Echo', { value: 'x' }]],
      ['GET /v2/DEF:check', undefined, ['CheckExternalPathEnum', { value: 'DEF' }]],
      [
        'POST /v1/publishers/1/books?bookId=2',
        { id: '3' },
        ['CreateBook', { parent: 'publishers/1', book_id: '2', book: { id: '3' } }],
      ],
      [
        'PATCH /v2/example/a_bit_of_everything/7',
        { nonConventionalNameValue: 'x' },
        [
          'UpdateV2',
          { abe: { uuid: '7', nonConventionalNameValue: 'x' }, update_mask: { paths: ['nonConventionalNameValue'] } },
        ],
      ],
    ]) {
      expect(await send(line, body)).toEqual(call)
    }
  })

  test('Google Pub/Sub', async () => {
    const send = await serveCorpus('pubsub', 'google/pubsub/v1/pubsub.proto')
    const topic = 'projects/p/topics/t'
    const schema = 'projects/p/schemas/s'

    for (const [line, body, call] of [
      [`PUT /v1/${topic}`, { labels: { a: 'b' } }, ['CreateTopic', { name: topic, labels: { a: 'b' } }]],
      [`GET /v1/${topic}`, undefined, ['GetTopic', { topic }]],
      ['GET /v1/projects/p/topics?pageSize=5', undefined, ['ListTopics', { project: 'projects/p', page_size: 5 }]],
      [
        `POST /v1/${topic}:publish`,
        { messages: [{ data: 'aGk=' }] },
        ['Publish', { topic, messages: [{ data: 'aGk=' }] }],
      ],
      [
        `PATCH /v1/${topic}`,
        { topic: { messageRetentionDuration: '600s' }, updateMask: 'messageRetentionDuration' },
        [
          'UpdateTopic',
          {
            topic: { name: topic, message_retention_duration: { seconds: '600' } },
            update_mask: { paths: ['message_retention_duration'] },
          },
        ],
      ],
      [`GET /v1/${schema}@1?view=FULL`, undefined, ['GetSchema', { name: `${schema}@1`, view: 'FULL' }]],
      [`DELETE /v1/${schema}:deleteRevision`, undefined, ['DeleteSchemaRevision', { name: schema }]],
    ]) {
      expect(await send(line, body)).toEqual(call)
    }
  })
})
