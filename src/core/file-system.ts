/** Where a load finds its files. All paths are absolute. */
export interface FileSystem {
  /** It throws an error whose message says why the file cannot be read. */
  read(path: string): Buffer
  exists(path: string): boolean
  /** The paths that match, in a fixed order. */
  glob(pattern: string, folder: string): string[]
  /** A path as problems show it. */
  nameOf(path: string): string
  /** Gives what `load` gives for a module, which it calls once for as long as the files stay the same. */
  module<Loaded>(path: string, load: () => Promise<Loaded>): Promise<Loaded>
}
