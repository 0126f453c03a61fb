import type { ComponentChildren, VNode } from 'preact'
import { linkTo } from '../data/place.ts'
import type { Overview, Upstream } from '../data/types.ts'
import { Facts } from '../parts/facts.tsx'
import { counted, formatNumber } from '../parts/format.ts'
import { Icon } from '../parts/icon.tsx'
import { choiceOf, headlineOf, isTrouble, restOf, troubledAmong } from './health.ts'

const MOST_OTHERS = 4

/** The one thing to know first: what is wrong, whom it hurts, and what to do. */
export function Verdict({ overview }: { overview: Overview }): VNode {
  const { health } = overview
  const [culprit, ...others] = troubledAmong(overview.upstreams)

  return (
    <section class={`card verdict tone-${health.level}`} aria-label="Verdict">
      <div class="verdict-mark">
        <Icon name={health.level} />
      </div>
      <div class="verdict-text">
        <h1 aria-live="polite">{headlineOf(health)}</h1>
        <p>{isTrouble(health) ? restOf(health) : whenCalm(overview)}</p>
      </div>
      {isTrouble(health) && (
        <>
          <Facts
            of={{
              'What it affects': health.affects && withScreensInBold(health.affects, culprit),
              'What to look at': health.advice,
            }}
          />
          <a class="button" href={linkTo('requests', culprit && choiceOf(culprit))}>
            See the requests <Icon name="arrow" />
          </a>
        </>
      )}
      {others.length > 0 && (
        <ul class="verdict-others">
          {others.slice(0, MOST_OTHERS).map((other) => (
            <li key={other.name} class={`tone-${other.health.level}`}>
              <Icon name={other.health.level} />
              <p>
                <a href={linkTo('overview', choiceOf(other))}>{headlineOf(other.health)}.</a> {other.health.affects}
              </p>
            </li>
          ))}
        </ul>
      )}
    </section>
  )
}

function withScreensInBold(sentence: string, upstream: Upstream | undefined): ComponentChildren {
  const found = upstream?.screens.find(({ screen, bff }) => sentence.includes(` ${screen} (${bff})`))
  if (!found) return sentence
  const at = sentence.indexOf(` ${found.screen} (${found.bff})`) + 1
  return (
    <>
      {withScreensInBold(sentence.slice(0, at), upstream)}
      <strong>{found.screen}</strong>
      {withScreensInBold(sentence.slice(at + found.screen.length), upstream)}
    </>
  )
}

function whenCalm({ health, bffs, upstreams, processes }: Overview): string {
  if (health.level === 'idle') return 'Send one to a BFF, or run a query in GraphiQL, and it shows here at once.'
  const rate = formatNumber(bffs.reduce((sum, { figures }) => sum + figures.rate, 0))
  const workers = processes > 1 ? `, in ${processes} workers` : ''
  return `${rate} requests a second, through ${counted(bffs.length, 'BFF')} to ${counted(upstreams.length, 'backend')}${workers}.`
}
