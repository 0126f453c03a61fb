import {
  type DocumentNode,
  GraphQLError,
  type GraphQLSchema,
  getOperationAST,
  Kind,
  NoFragmentCyclesRule,
  NoSchemaIntrospectionCustomRule,
  parse,
  Source,
  separateOperations,
  specifiedRules,
  type ValidationRule,
  validate,
} from 'graphql'
import { LRUCache } from 'lru-cache'
import { WeftError } from '../../core/errors.ts'
import { type Limits, limitExceeded } from '../../core/limits.ts'
import { ClientError } from './client-error.ts'
import { checkExpandedSize, countTokens } from './document-limits.ts'
import { PreparedOperation } from './prepared-operation.ts'

type Prepared = PreparedOperation | ClientError[]

const MOST_DOCUMENTS = 1000
const CACHE_BYTES = 64 * 1024 * 1024
/** A rough measure of a token's share of the syntax tree and the compiled code. */
const BYTES_PER_TOKEN = 1000
const MOST_ERRORS = 20

/** graphql-js 16 lets an operation pass whose root type the schema does not have. */
const KnownRootTypeRule: ValidationRule = (context) => ({
  OperationDefinition(node) {
    if (context.getSchema().getRootType(node.operation)) return
    context.reportError(new GraphQLError(`This schema has no ${node.operation}s.`, { nodes: node }))
  },
})

/** Prepares one BFF's operations, and remembers the outcome, good or bad, in a bounded cache. */
export class Operations {
  readonly #schema: GraphQLSchema
  readonly #limits: Limits
  readonly #introspection: boolean
  readonly #rules: readonly ValidationRule[]
  readonly #cache = new LRUCache<string, Prepared>({ max: MOST_DOCUMENTS, maxSize: CACHE_BYTES })

  constructor(schema: GraphQLSchema, limits: Limits, introspection: boolean) {
    this.#schema = schema
    this.#limits = limits
    this.#introspection = introspection
    this.#rules = [...specifiedRules, KnownRootTypeRule, ...(introspection ? [] : [NoSchemaIntrospectionCustomRule])]
  }

  /** The operation in a client's document, or why it is refused. */
  prepare(text: string, operationName: string | undefined): Prepared {
    const key = operationName === undefined ? `:${text}` : `${operationName.length}:${operationName}${text}`
    const known = this.#cache.get(key)
    if (known) return known

    let tokens = 0
    let prepared: Prepared
    try {
      const source = new Source(text)
      tokens = countTokens(source, this.#limits)
      const document = parse(source)
      // graphql-js finds the line of every error by searching the text, which padding can make take seconds.
      source.body = ''
      prepared = this.#prepareDocument(document, operationName)
    } catch (error) {
      prepared = [this.#refusal(error)]
    }
    this.#cache.set(key, prepared, { size: key.length * 2 + tokens * BYTES_PER_TOKEN })
    return prepared
  }

  /** What keeps a document from running here. It throws where the document is over a limit. */
  validate(document: DocumentNode): readonly GraphQLError[] {
    const { hasCycle } = checkExpandedSize(document, this.#limits)
    const options = { maxErrors: MOST_ERRORS, hideSuggestions: !this.#introspection }
    return validate(this.#schema, document, hasCycle ? [NoFragmentCyclesRule] : this.#rules, options)
  }

  /** Prepares an operation of a valid document. It gives `undefined` where the name does not pick one. */
  select(document: DocumentNode, operationName: string | undefined, isShipped: boolean): PreparedOperation | undefined {
    const definition = getOperationAST(document, operationName)
    if (!definition) return undefined
    const isAlone = document.definitions.every((node) => node === definition || node.kind === Kind.FRAGMENT_DEFINITION)
    const own = isAlone ? document : separateOperations(document)[operationName ?? '']
    return own && new PreparedOperation(this.#schema, own, definition, isShipped)
  }

  #prepareDocument(document: DocumentNode, operationName: string | undefined): Prepared {
    const errors = this.validate(document)
    if (errors.length > 0) {
      return errors.map((error) => new ClientError(error.message, { code: 'GRAPHQL_VALIDATION_FAILED' }, error))
    }
    const message = operationName
      ? 'The document has no operation of that name.'
      : 'Name one of the operations in "operationName".'
    return (
      this.select(document, operationName, false) ?? [
        new ClientError(message, { code: 'OPERATION_RESOLUTION_FAILURE' }),
      ]
    )
  }

  #refusal(error: unknown): ClientError {
    if (error instanceof WeftError) return ClientError.of(error)
    if (error instanceof GraphQLError) return new ClientError(error.message, { code: 'GRAPHQL_PARSE_FAILED' }, error)
    // A chain of fragments so long that following it overflows the stack.
    if (error instanceof RangeError) return ClientError.of(limitExceeded('nesting', this.#limits))
    throw error
  }
}
