import type { FileDescriptor } from './descriptor-format.ts'

/** A comment's path is made of positions in lists, and of these numbers of the lists in descriptor.proto. */
export const IN_FILE = { message: 4, enum: 5, service: 6 }
export const IN_MESSAGE = { field: 2, message: 3, enum: 4, oneof: 8 }
/** The values of an enum, and the methods of a service. */
export const MEMBERS = 2

/** The comments of one declaration and of all inside it. Most servers send none. */
export class Comments {
  private constructor(
    private readonly all: ReadonlyMap<string, { leading?: string; trailing?: string }>,
    private readonly path: readonly number[],
  ) {}

  static of({ sourceCodeInfo }: FileDescriptor): Comments {
    const commented = (sourceCodeInfo?.location ?? []).filter((at) => at.leadingComments || at.trailingComments)
    const entries = commented.map(
      ({ path = [], leadingComments: leading, trailingComments: trailing }) =>
        [path.join(), { leading, trailing }] as const,
    )
    return new Comments(new Map(entries), [])
  }

  at(list: number, index: number): Comments {
    return new Comments(this.all, [...this.path, list, index])
  }

  /** For a declaration with a block. */
  get above(): string | null {
    return tidy(this.all.get(this.path.join())?.leading)
  }

  /** For a declaration of one line. */
  get aboveOrBeside(): string | null {
    return this.above ?? tidy(this.all.get(this.path.join())?.trailing)
  }
}

/** As the parser gives it: each line trimmed, and without the extra marks of `///` and of a doc block. */
function tidy(comment: string | undefined): string | null {
  const lines = comment?.split('\n').map((line) => line.replace(/^\*?\/*/, '').trim())
  return lines?.join('\n').trim() || null
}
