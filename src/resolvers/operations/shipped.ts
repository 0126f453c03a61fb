import {
  type DocumentNode,
  type FragmentDefinitionNode,
  GraphQLError,
  Kind,
  type OperationDefinitionNode,
  visit,
} from 'graphql'
import { WeftError } from '../../core/errors.ts'
import { findFiles } from '../../core/files.ts'
import type { Site } from '../../core/options/site.ts'
import { formatPlace, type Place, type Problem } from '../../core/problems.ts'
import { placeOfNode, readGraphqlFile } from '../../schema/graphql-files.ts'
import type { Operations } from './operations.ts'
import type { PreparedOperation } from './prepared-operation.ts'

/** One operation in a file, and how it fits the schema. */
export interface ShippedOperation {
  definition: OperationDefinitionNode
  place: Place
  /** Its app and its name, for messages. */
  owner: string
  /** `undefined` where it does not fit. */
  prepared: PreparedOperation | undefined
  misfits: Problem[]
}

export interface Shipper {
  bff: string
  /** Without these, there is no schema to check against. */
  operations: Operations | undefined
  /** A gateway must start even when one screen is out of step with its backends. A check must not pass then. */
  misfitIs: Problem['severity']
}

/** The operations that one BFF's app ships, in files. A fragment in any of those files can be used in all. */
export class ShippedOperations {
  /** By their places. */
  readonly all = new Map<string, ShippedOperation>()
  readonly #shipper: Shipper
  readonly #fragments = new Map<string, FragmentDefinitionNode>()

  /** Checks every operation in the files that `patterns` name. */
  constructor(shipper: Shipper, patterns: readonly string[], site: Site) {
    this.#shipper = shipper
    const documents = patterns.flatMap((pattern, at) =>
      findFiles(pattern, site.at(at)).flatMap((path) => readGraphqlFile(path, site.at(at)) ?? []),
    )
    for (const document of documents) {
      for (const fragment of fragmentsOf(document)) this.#fragments.set(fragment.name.value, fragment)
    }
    for (const document of documents) {
      for (const operation of operationsOf(document)) this.#ship(operation, document, site)
    }
  }

  /** The one operation in a route's file. `prepared` is `undefined` where it does not fit the schema. */
  forRoute(file: string, site: Site): { isMutation: boolean; prepared: PreparedOperation | undefined } | undefined {
    const document = readGraphqlFile(site.resolve(file), site)
    if (!document) return undefined
    const [operation, ...others] = operationsOf(document)
    if (!operation || others.length > 0) {
      site.error(`a route runs one operation, and this file has ${operation ? others.length + 1 : 'none'}`)
    } else if (operation.operation === 'subscription') {
      site.error('a route runs a query or a mutation; a subscription needs the GraphQL endpoint')
    } else {
      return { isMutation: operation.operation === 'mutation', prepared: this.#ship(operation, document, site) }
    }
    return undefined
  }

  /** The operations in any file, which may use the app's fragments. One that does not fit is an error. */
  inFile(path: string, site: Site): PreparedOperation[] {
    const document = readGraphqlFile(path, site)
    return (document ? operationsOf(document) : []).flatMap((operation) => {
      const { prepared, misfits } = this.#check(operation, document as DocumentNode, site)
      for (const misfit of misfits) site.problems.error(misfit, misfit.message)
      return prepared ?? []
    })
  }

  #ship(operation: OperationDefinitionNode, file: DocumentNode, site: Site): PreparedOperation | undefined {
    const shipped = this.#check(operation, file, site)
    // A published service's files are named after it, and so could be named like an app's.
    this.all.set(`${site.loading.folder} ${formatPlace(shipped.place)}`, shipped)
    for (const misfit of shipped.misfits)
      site.problems[misfit.severity === 'error' ? 'error' : 'warn'](misfit, misfit.message)
    return shipped.prepared
  }

  #check(definition: OperationDefinitionNode, file: DocumentNode, site: Site): ShippedOperation {
    const { bff, operations, misfitIs: severity } = this.#shipper
    const place = placeOfNode(definition) ?? site.place
    const owner = `BFF "${bff}"${definition.name ? `, operation "${definition.name.value}"` : ''}`
    const document = this.#withFragments(definition, file)
    const misfits = errorsIn(document, operations).map(({ nodes, message }) => ({
      ...(placeOfNode(nodes?.[0]) ?? place),
      severity,
      message: `${message} (${owner})`,
    }))
    const prepared = misfits.length === 0 ? operations?.prepareShipped(document, definition) : undefined
    return { definition, place, owner, prepared, misfits }
  }

  #withFragments(operation: OperationDefinitionNode, file: DocumentNode): DocumentNode {
    const own = new Map(fragmentsOf(file).map((fragment) => [fragment.name.value, fragment]))
    const used = new Set<OperationDefinitionNode | FragmentDefinitionNode>([operation])
    for (const definition of used) {
      visit(definition, {
        FragmentSpread: ({ name }) => {
          const fragment = own.get(name.value) ?? this.#fragments.get(name.value)
          if (fragment) used.add(fragment)
        },
      })
    }
    return { kind: Kind.DOCUMENT, definitions: [...used] }
  }
}

function errorsIn(document: DocumentNode, operations: Operations | undefined): readonly GraphQLError[] {
  try {
    return operations?.validate(document) ?? []
  } catch (error) {
    if (!(error instanceof WeftError)) throw error
    return [new GraphQLError(error.message)]
  }
}

function operationsOf({ definitions }: DocumentNode): OperationDefinitionNode[] {
  return definitions.filter((node) => node.kind === Kind.OPERATION_DEFINITION)
}

function fragmentsOf({ definitions }: DocumentNode): FragmentDefinitionNode[] {
  return definitions.filter((node) => node.kind === Kind.FRAGMENT_DEFINITION)
}
