import { compileValue } from '../../core/template/render.ts'
import type { Scope } from '../../core/template/scope.ts'
import { copyOf } from '../../core/values.ts'

// The five verbs of both transforms, whatever they act on.

/** Headers, parameters or JSON. `Name` leads to what is changed, and `Removal` to what is taken out. */
export interface Editor<Name, Removal = Name> {
  remove(removal: Removal): void
  rename(name: Name, to: string): void
  /** Only where the name is present. A missing value takes it out. */
  replace(name: Name, value: unknown): void
  /** Only where the name is absent. */
  add(name: Name, value: unknown): void
  /** Makes a list, if there is none yet. */
  append(name: Name, value: unknown): void
}

type Pairs<Name, Value> = readonly (readonly [Name, Value])[]

/** Values have templates in them. */
export interface Verbs<Name, Removal = Name> {
  remove?: readonly Removal[] | undefined
  rename?: Pairs<Name, string> | undefined
  replace?: Pairs<Name, unknown> | undefined
  add?: Pairs<Name, unknown> | undefined
  append?: Pairs<Name, unknown> | undefined
}

/** Looks the values up, and gives what applies them. So templates see a message as it was before any edit. */
export type Edits<Name, Removal = Name> = (scope: Scope) => (editor: Editor<Name, Removal>) => void

/** Gives `undefined` where there is nothing to do. */
export function compileEdits<Name, Removal>(verbs: Verbs<Name, Removal>): Edits<Name, Removal> | undefined {
  const { remove = [], rename = [] } = verbs
  const writes = (['replace', 'add', 'append'] as const).flatMap((verb) =>
    (verbs[verb] ?? []).map(([name, value]) => ({ verb, name, lookUp: compileValue(value) })),
  )
  if (remove.length + rename.length + writes.length === 0) return undefined

  return (scope) => {
    // A value may be part of the body that is being edited, or of claims that other requests share.
    const values = writes.map(({ lookUp }) => copyOf(lookUp(scope)))
    return (editor) => {
      for (const removal of remove) editor.remove(removal)
      for (const [name, to] of rename) editor.rename(name, to)
      for (const [at, { verb, name }] of writes.entries()) {
        if (values[at] !== undefined || verb === 'replace') editor[verb](name, values[at])
      }
    }
  }
}
