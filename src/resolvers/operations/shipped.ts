import { type DocumentNode, type FragmentDefinitionNode, GraphQLError, type OperationDefinitionNode } from 'graphql'
import { WeftError } from '../../core/errors.ts'
import { findFiles } from '../../core/files.ts'
import type { Site } from '../../core/options/site.ts'
import { formatPlace, type Place, type Problem } from '../../core/problems.ts'
import { placeOfNode, readGraphqlFile } from '../../schema/graphql-files.ts'
import { fragmentsOf, operationsOf, withFragments } from './definitions.ts'
import { type ManifestEntry, readManifest } from './manifest.ts'
import type { Operations } from './operations.ts'
import { PersistedDocuments } from './persisted.ts'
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

/** The operations that one BFF's app ships, in files and manifests. A fragment in any of those files can be used in all. */
export class ShippedOperations {
  /** By their places. */
  readonly all = new Map<string, ShippedOperation>()
  /** Those of `operations` alone. A route's operation has the route's filters before it, which `/graphql` lacks. */
  readonly persisted = new PersistedDocuments()
  readonly #shipper: Shipper
  readonly #fragments = new Map<string, FragmentDefinitionNode>()

  /** Checks every operation in the files that `patterns` name. */
  constructor(shipper: Shipper, patterns: readonly string[], site: Site) {
    this.#shipper = shipper
    const found = patterns.flatMap((pattern, at) => findFiles(pattern, site.at(at)).map((path) => ({ path, at })))
    const files = found.flatMap(({ path, at }) => (isManifest(path) ? [] : (readGraphqlFile(path, site.at(at)) ?? [])))
    for (const file of files) {
      for (const fragment of fragmentsOf(file)) this.#fragments.set(fragment.name.value, fragment)
    }
    for (const file of files) this.#shipFile(file, site)
    for (const { path, at } of found.filter(({ path }) => isManifest(path))) {
      for (const entry of readManifest(path, site.at(at))) this.#shipEntry(entry, site)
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
      const shipped = this.#check(withFragments([operation], document, this.#fragments), site)
      return { isMutation: operation.operation === 'mutation', prepared: this.#ship(shipped, site) }
    }
    return undefined
  }

  /** The operations in any file, which may use the app's fragments. One that does not fit is an error. */
  inFile(path: string, site: Site): PreparedOperation[] {
    const document = readGraphqlFile(path, site)
    return (document ? operationsOf(document) : []).flatMap((operation) => {
      const { prepared, misfits } = this.#check(
        withFragments([operation], document as DocumentNode, this.#fragments),
        site,
      )
      for (const misfit of misfits) site.problems.error(misfit, misfit.message)
      return prepared ?? []
    })
  }

  #shipFile(file: DocumentNode, site: Site): void {
    const operations = operationsOf(file)
    if (operations.length === 0) return
    const each = operations.map((operation) => withFragments([operation], file, this.#fragments))
    this.persisted.addFile(file.loc?.source.body ?? '', withFragments(operations, file, this.#fragments), each)
    for (const document of each) this.#ship(this.#check(document, site), site)
  }

  /** A manifest's document is run as it stands, so it has no fragments but its own. */
  #shipEntry(entry: ManifestEntry, site: Site): void {
    this.persisted.addEntry(entry, site)
    const operations = operationsOf(entry.document)
    for (const operation of operations) {
      const document = operations.length === 1 ? entry.document : withFragments([operation], entry.document)
      this.#ship(this.#check(document, site, entry.place), site, ` ${entry.id} ${operation.name?.value}`)
    }
  }

  /** `suffix` tells apart the operations at one place. */
  #ship(shipped: ShippedOperation, site: Site, suffix = ''): PreparedOperation | undefined {
    // A published service's files are named after it, and so could be named like an app's.
    this.all.set(`${site.loading.folder} ${formatPlace(shipped.place)}${suffix}`, shipped)
    for (const misfit of shipped.misfits)
      site.problems[misfit.severity === 'error' ? 'error' : 'warn'](misfit, misfit.message)
    return shipped.prepared
  }

  /** `document` has one operation. */
  #check(document: DocumentNode, site: Site, placeOfEntry?: Place): ShippedOperation {
    const { bff, operations, misfitIs: severity } = this.#shipper
    const definition = operationsOf(document)[0] as OperationDefinitionNode
    const place = placeOfEntry ?? placeOfNode(definition) ?? site.place
    const owner = `BFF "${bff}"${definition.name ? `, operation "${definition.name.value}"` : ''}`
    const misfits = errorsIn(document, operations).map(({ nodes, message }) => ({
      ...(placeOfNode(nodes?.[0]) ?? place),
      severity,
      message: `${message} (${owner})`,
    }))
    const prepared = misfits.length === 0 ? operations?.prepareShipped(document, definition) : undefined
    return { definition, place, owner, prepared, misfits }
  }
}

function isManifest(path: string): boolean {
  return path.toLowerCase().endsWith('.json')
}

function errorsIn(document: DocumentNode, operations: Operations | undefined): readonly GraphQLError[] {
  try {
    return operations?.validate(document) ?? []
  } catch (error) {
    if (!(error instanceof WeftError)) throw error
    return [new GraphQLError(error.message)]
  }
}
