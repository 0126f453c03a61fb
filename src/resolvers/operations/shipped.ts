import { type DocumentNode, type FragmentDefinitionNode, Kind, type OperationDefinitionNode, visit } from 'graphql'
import { WeftError } from '../../core/errors.ts'
import { findFiles } from '../../core/files.ts'
import type { Site } from '../../core/options/site.ts'
import type { Place } from '../../core/problems.ts'
import { placeOfNode, readGraphqlFile } from '../../schema/graphql-files.ts'
import type { Operations } from './operations.ts'
import type { PreparedOperation } from './prepared-operation.ts'

/** The operations that one BFF's app ships, in files. A fragment in any of those files can be used in all. */
export class ShippedOperations {
  readonly #bff: string
  readonly #operations: Operations | undefined
  readonly #fragments = new Map<string, FragmentDefinitionNode>()

  /** Checks every operation in the files that `patterns` name. Without `operations`, there is no schema to check against. */
  constructor(bff: string, operations: Operations | undefined, patterns: readonly string[], site: Site) {
    this.#bff = bff
    this.#operations = operations
    const documents = patterns.flatMap((pattern, at) =>
      findFiles(pattern, site.at(at)).flatMap((path) => readGraphqlFile(path, site.at(at)) ?? []),
    )
    for (const document of documents) {
      for (const fragment of fragmentsOf(document)) this.#fragments.set(fragment.name.value, fragment)
    }
    for (const document of documents) {
      for (const operation of operationsOf(document)) this.#prepare(operation, document, site)
    }
  }

  /** The one operation in a route's file. `prepared` is `undefined` where it does not fit the schema. */
  forRoute(file: string, site: Site): { isMutation: boolean; prepared: PreparedOperation | undefined } | undefined {
    const document = readGraphqlFile(site.resolve(file), site)
    if (!document) return undefined
    const [operation, ...others] = operationsOf(document)
    if (!operation || others.length > 0) {
      site.error(`a route runs one operation, and this file has ${operation ? others.length + 1 : 'none'}`)
      return undefined
    }
    return { isMutation: operation.operation === 'mutation', prepared: this.#prepare(operation, document, site) }
  }

  #prepare(operation: OperationDefinitionNode, file: DocumentNode, site: Site): PreparedOperation | undefined {
    if (!this.#operations) return undefined
    const document = this.#withFragments(operation, file)
    // A gateway must start even when one screen is out of step with its backends. A check must not pass then.
    const report = (place: Place | undefined, message: string): void =>
      site.problems[site.loading.purpose === 'check' ? 'error' : 'warn'](
        place ?? site.place,
        `${message} (BFF "${this.#bff}")`,
      )
    try {
      const errors = this.#operations.validate(document)
      for (const { nodes, message } of errors) report(placeOfNode(nodes?.[0] ?? operation), message)
      return errors.length === 0 ? this.#operations.prepareShipped(document, operation) : undefined
    } catch (error) {
      if (!(error instanceof WeftError)) throw error
      report(placeOfNode(operation), error.message)
      return undefined
    }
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

function operationsOf({ definitions }: DocumentNode): OperationDefinitionNode[] {
  return definitions.filter((node) => node.kind === Kind.OPERATION_DEFINITION)
}

function fragmentsOf({ definitions }: DocumentNode): FragmentDefinitionNode[] {
  return definitions.filter((node) => node.kind === Kind.FRAGMENT_DEFINITION)
}
