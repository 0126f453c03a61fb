import { createRequire } from 'node:module'

const require = createRequire(import.meta.url)

/** Gives a function that loads a package at its first call, so that a gateway which never needs it starts sooner. */
export function lazily<Module>(specifier: string): () => Module {
  let loaded: Module | undefined
  return () => {
    loaded ??= require(specifier) as Module
    return loaded
  }
}
