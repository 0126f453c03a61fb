import { AUTH_PREFIX } from '../bff-web/login/options.ts'
import type { Stage } from '../pipeline/pipeline.ts'
import type { Route } from '../server/routes/route.ts'
import type { StagedRoute } from './assemble-routes.ts'
import type { LoadedConfig } from './config/load-config.ts'
import type { BffOptions } from './config/schema.ts'

export function hasLogin({ config }: LoadedConfig): boolean {
  return Object.values(config.bffs).some(({ login }) => login)
}

/** Reports a route that a BFF's login would hide, and an `auth` that waits for a login which no BFF gives it. */
export function checkLogins(
  { login }: BffOptions,
  { stages, staged, routes }: { stages: readonly Stage[]; staged: readonly StagedRoute[]; routes: readonly Route[] },
  shared: { loaded: LoadedConfig; stages: readonly Stage[] },
): void {
  if (login) {
    for (const { site } of routes.filter(({ path }) => path.startsWith(AUTH_PREFIX)))
      site.at('path').error(`on a BFF with "login", all under ${AUTH_PREFIX} is Weft's own`)
    return
  }
  const { loaded } = shared
  if (loaded.isDamaged('login') || loaded.isDamaged('auth')) return
  const isAnyLeftOut = loaded.namesUnder('bffs').length > Object.keys(loaded.config.bffs).length
  const mayServeOthers = hasLogin(loaded) || isAnyLeftOut
  const judged = [
    ...stages.filter((stage) => !mayServeOthers || !shared.stages.includes(stage)),
    ...staged.filter(({ bff }) => !mayServeOthers || bff !== undefined).flatMap((route) => route.stages),
  ]
  for (const { site } of judged.filter(({ needsLogin }) => needsLogin)) {
    const message = 'this "auth" names no kind of credential, such as "jwt", and no BFF that runs it has "login"'
    site.problems.error(site.placeOfKey, message)
  }
}
