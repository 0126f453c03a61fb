import fc from 'fast-check'
import { expect, test } from 'vitest'
import { compileValue } from '../../src/core/template/render.ts'
import { parseTemplate } from '../../src/core/template/template.ts'
import { seeded } from '../support/seeded.ts'

const render = (source, args = {}, env = {}) => compileValue(parseTemplate(source, env))({ args })
const awkwardText = fc.string({
  unit: fc.constantFrom('$', '{', '}', '${', 'args.a', 'env.HOME', '.', '[', '"', ' ', 'é'),
})

test.each([
  ['${args.a}', { a: 7 }, 7],
  ['${args.a}', { a: false }, false],
  ['${args.a}', { a: null }, null],
  ['${ args.a }', { a: [1, 2] }, [1, 2]],
  ['n=${args.a}', { a: [1, 'b'] }, 'n=1,b'],
  ['n=${args.a}', { a: 0 }, 'n=0'],
  ['n=${args.a}', { a: { b: 1 } }, 'n={"b":1}'],
  ['n=${args.a}', {}, undefined],
  ['${args.a[1].b-c}', { a: [0, { 'b-c': 'x' }] }, 'x'],
  ["${args['https://id.example/roles']}", { 'https://id.example/roles': 'x' }, 'x'],
  ['${args.constructor}', {}, undefined],
  ['${args.__proto__}', {}, undefined],
  ['$${args.a}', { a: 1 }, '${args.a}'],
])('%s with %j gives %j', (source, args, expected) => {
  expect(render(source, args)).toEqual(expected)
})

test('a default applies to a variable that is unset or empty', () => {
  expect(render('${env.A:-1} ${env.B:-2} ${env.C:-3} ${env.D:-}', {}, { A: 'a', B: '' })).toBe('a 2 3 ')
})

test('a value is never read as a template again', () => {
  fc.assert(
    fc.property(awkwardText, awkwardText, (a, variable) => {
      expect(render('<${args.a}|${env.V}>', { a }, { V: variable, HOME: '/home' })).toBe(`<${a}|${variable}>`)
    }),
    seeded(500),
  )
})

test('any text either parses or is refused with a message of ours', () => {
  fc.assert(
    fc.property(awkwardText, (source) => {
      try {
        parseTemplate(source, {})
      } catch (error) {
        expect(error.message).toMatch(/^(cannot read|unknown template scope|a template is not closed)/)
      }
    }),
    seeded(1000),
  )
})

test.each([
  ['${arg.id}', 'unknown template scope "arg"; did you mean "args"?'],
  ['${PORT}', 'did you mean ${env.PORT}?'],
  ['${args.a + 1}', 'a template only looks a value up'],
  ['${request.identity}', 'unknown part of the request "identity"'],
])('%s is refused', (source, message) => {
  expect(() => parseTemplate(source)).toThrow(message)
})
