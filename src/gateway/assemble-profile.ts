import { mobileOptions, mobileProfile } from '../bff-mobile/profile.ts'
import { withoutOwnCookies } from '../bff-web/login/cookies.ts'
import { webOptions, webProfile } from '../bff-web/profile.ts'
import type { Site } from '../core/options/site.ts'
import { property } from '../core/values.ts'
import type { Profile } from '../server/profile.ts'
import type { Shared } from './assemble-bff.ts'
import { hasLogin } from './check-logins.ts'
import { type BffOptions, PROFILES } from './config/schema.ts'

export async function assembleProfile(name: string, options: BffOptions, site: Site, shared: Shared): Promise<Profile> {
  const { loaded, filters, inFlight } = shared
  const kind = options.profile ?? PROFILES.find((known) => known === name)
  if (!loaded.isDamaged('profile')) checkKeys(kind, options, site)
  const profile =
    kind === 'web'
      ? await webProfile(options, site, { ...filters, bff: name, inFlight })
      : mobileProfile(options, filters.store)
  // A browser sends one BFF's cookies to every port of its host.
  return { ...profile, beforeRouting: profile.beforeRouting ?? (hasLogin(loaded) ? withoutOwnCookies : undefined) }
}

function checkKeys(kind: BffOptions['profile'], options: BffOptions, site: Site): void {
  if (!kind) {
    site.problems.error(site.placeOfKey, `"profile" is required: one of ${PROFILES.join(', ')}`)
    return
  }
  const [other, { shape }] = kind === 'web' ? ['mobile', mobileOptions] : ['web', webOptions]
  for (const key of Object.keys(shape).filter((one) => property(options, one) !== undefined)) {
    site.problems.error(site.at(key).placeOfKey, `"${key}" needs profile: ${other}`)
  }
}
