import type { Place } from '../../core/problems.ts'
import type { Fields } from '../../core/values.ts'
import type { Claim } from './names.ts'

// What an importer makes of a document. Names are settled, and the SDL written, once all of it is known.

/** A scalar is its name. */
export type TypeRef = string | ImportedType | { list: TypeRef } | { required: TypeRef }

/** Text among its arguments stays text. A `TemplateText` is a template, and an `ImportedType` becomes its name. */
export interface Directive {
  name: string
  args?: Fields
}

export class TemplateText {
  constructor(readonly source: string) {}
}

/** Writes text so that a template reads it as that text. */
export function asLiteral(text: string): string {
  return text.replaceAll('${', () => '$${')
}

/** Finding a line takes time, so it waits until a problem is told. */
export type LazyPlace = () => Place

export interface Remark {
  place: LazyPlace
  message: string
}

/** A field, an argument, an input field or an enum value. */
export interface ImportedField {
  name: string
  type?: TypeRef
  description?: string | undefined
  isDeprecated?: boolean
  args?: ImportedField[]
  directives?: Directive[]
  /** For a join: it exists only where this operation is exposed as a query. */
  needs?: ImportedOperation
}

export class ImportedType {
  /** Settled by `nameTypes`. */
  name = ''
  description: string | undefined
  directives: Directive[] = []
  fields: ImportedField[] = []
  members: ImportedType[] = []
  /** They are told only if the type is part of what is exposed. */
  readonly remarks: Remark[] = []

  constructor(
    readonly kind: 'type' | 'input' | 'union' | 'enum',
    readonly claim: Claim,
    readonly place: LazyPlace,
  ) {}
}

export interface ImportedOperation {
  /** What `expose` calls it: its operationId, or `package.Service/Method`. */
  id: string
  claim: Claim
  /** The importer's guess. */
  root: 'Query' | 'Mutation' | 'Subscription'
  place: LazyPlace
  /** Its field, or else why it cannot work. */
  field: Omit<ImportedField, 'name'> | string
  /** Its field where `queries` names it, if that differs. */
  fieldAsQuery?: Omit<ImportedField, 'name'>
  remarks: Remark[]
}

/** A whole document, whatever is exposed of it, so that exposing more renames nothing. */
export interface Imported {
  operations: ImportedOperation[]
  types: ImportedType[]
  /** Names that are kept free for what the document declares and no operation uses yet. */
  spare: Claim[]
}

export function namedIn(type: TypeRef): string | ImportedType {
  if (typeof type === 'string' || type instanceof ImportedType) return type
  return namedIn('list' in type ? type.list : type.required)
}

export function isRequired(type: TypeRef | undefined): type is { required: TypeRef } {
  return typeof type === 'object' && 'required' in type
}

export function isList(type: TypeRef): type is { list: TypeRef } {
  return typeof type === 'object' && 'list' in type
}
