import type { VNode } from 'preact'
import type { Series } from '../data/types.ts'
import { formatMs, formatNumber } from '../parts/format.ts'
import { Chart, type Line } from './chart.tsx'

/** A canvas cannot follow the theme, so these are chosen to suit both. */
const COLOURS = { all: '#6d6af0', degraded: '#e59a12', failed: '#ee4b52' }
/** A minute. */
const FEWEST_POINTS = 30

export function Charts({ times, series, unit }: { times: number[]; series: Series; unit: string }): VNode {
  const firstBusy = series.rate.findIndex((rate) => rate > 0)
  if (firstBusy < 0) return <p class="no-chart">No {unit.toLowerCase()} to chart in the last five minutes.</p>

  const from = Math.max(0, Math.min(firstBusy - 1, times.length - FEWEST_POINTS))
  const line = (name: string, colour: string, values: (number | null)[]): Line => ({
    name,
    colour,
    values: values.slice(from),
  })
  const troubles = [
    line('Degraded', COLOURS.degraded, withoutCalm(series.degradedRate)),
    line('Failed', COLOURS.failed, withoutCalm(series.failedRate)),
  ].filter(({ values }) => values.some(Boolean))
  const rates = [line('All', COLOURS.all, series.rate), ...troubles]
  const shown = times.slice(from)
  return (
    <>
      <Chart title={`${unit} a second`} times={shown} lines={rates} format={(rate) => formatNumber(rate ?? 0)} />
      <Chart title="Latency" times={shown} lines={[line('p95', COLOURS.all, series.p95)]} format={formatMs} />
    </>
  )
}

/** A red line along the floor would look like trouble where there was none. */
function withoutCalm(rates: number[]): (number | null)[] {
  return rates.map((rate, at) => (rate || rates[at - 1] || rates[at + 1] ? rate : null))
}
