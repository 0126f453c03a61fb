import { unknownName } from '../core/nearest.ts'
import { formatProblem } from '../core/problems.ts'
import { type Gateway, openGateway } from './gateway.ts'

export type { Identity } from '../core/identity.ts'
export type { Reply } from '../core/reply.ts'
export type { Request } from '../core/request.ts'
export { defineFilter, type Filter } from '../pipeline/module.ts'
export type { ResolverContext } from '../resolvers/code/context.ts'
export type { Gateway }

export interface GatewayOptions {
  /** The path of a config file, or the same as an object, whose paths are relative to the working directory. Default: `weft.yaml`. */
  config?: string | object
}

/** Loads and checks a config. If it is refused, this rejects with an error whose message has one line for each problem. */
export async function createGateway({ config = 'weft.yaml', ...others }: GatewayOptions = {}): Promise<Gateway> {
  const [stray] = Object.keys(others)
  if (stray !== undefined) throw new TypeError(unknownName('option', stray, ['config']))
  return openGateway({ config, onWarning: (warning, { log }) => log.warn({}, formatProblem(warning)) })
}
