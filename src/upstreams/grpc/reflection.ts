import type { Rpc } from './rpc.ts'
export async function askDescriptors(_u: string, _h: object, _t: number): Promise<string> {
  throw new Error('x')
}
export function rpcsOfDescriptors(_t: string): Map<string, Rpc> {
  return new Map()
}
