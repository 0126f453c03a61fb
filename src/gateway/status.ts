import { formatProblem } from '../core/problems.ts'
import { type FullLoad, warningsOf } from './changes/full-load.ts'
import type { Generation } from './generation.ts'

/** What the admin port's `/status` shows. It has no secret: of an upstream's URL, only the origin. */
export function statusOf(load: FullLoad, urls: ReadonlyMap<string, string>): object {
  const { bffs, upstreams, services, asked } = load.generation
  return {
    bffs: [...bffs].map(([name, { routes }]) => ({ name, url: urls.get(name), routes })),
    upstreams: upstreams.map(({ upstream: { name, protocol, host, circuit }, service }) => ({
      name,
      protocol,
      service: service?.options.name,
      hosts: [host],
      breaker: circuit?.state ?? 'off',
      sdl: protocol === 'graphql' ? sourceOfSdl(asked.find(({ upstream }) => upstream.name === name)) : undefined,
    })),
    services: services.map(({ options: { name }, isPublished }) => ({ name, from: isPublished ? 'registry' : 'file' })),
    warnings: warningsOf(load).map(formatProblem),
  }
}

function sourceOfSdl(asked: Generation['asked'][number] | undefined): string {
  if (!asked) return 'file'
  return asked.text === undefined ? 'missing' : 'asked'
}
