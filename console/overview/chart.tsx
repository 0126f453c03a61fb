import type { VNode } from 'preact'
import { useEffect, useRef, useState } from 'preact/hooks'
import uPlot from 'uplot'
import { formatClock } from '../parts/format.ts'

export interface Line {
  name: string
  /** As `#rrggbb`. */
  colour: string
  values: (number | null)[]
}

interface Props {
  title: string
  times: number[]
  lines: Line[]
  format(value: number | null): string
}

const HEIGHT = 104
const VALUE_AXIS_WIDTH = 52
const AXIS = { stroke: '#858b98', font: '11px system-ui, sans-serif', ticks: { show: false }, gap: 7 }

/** Its legend has the values under the pointer, or else the latest. */
export function Chart(props: Props): VNode {
  const { title, times, lines, format } = props
  const box = useRef<HTMLDivElement>(null)
  const plot = useRef<uPlot | undefined>(undefined)
  const [pointedAt, setPointedAt] = useState<number | null>(null)

  // A plot is made anew only when it gains or loses a line.
  useEffect(() => {
    const target = box.current as HTMLElement
    const made = new uPlot(optionsFor(props, target.clientWidth, setPointedAt), dataOf(props), target)
    const resizing = new ResizeObserver(() => made.setSize({ width: target.clientWidth, height: HEIGHT }))
    resizing.observe(target)
    plot.current = made
    return () => {
      resizing.disconnect()
      made.destroy()
    }
  }, [lines.map(({ name }) => name).join()])
  useEffect(() => plot.current?.setData(dataOf(props)), [times])

  const at = pointedAt ?? times.length - 1
  return (
    <figure class="chart">
      <figcaption>
        <h3>{pointedAt === null ? title : formatClock(times[at] ?? 0)}</h3>
        {lines.map(({ name, colour, values: { [at]: value = null } }) => (
          <span key={name}>
            <i style={{ background: colour }} />
            {name} <b>{format(value)}</b>
          </span>
        ))}
      </figcaption>
      <div ref={box} style={{ height: `${HEIGHT}px` }} />
    </figure>
  )
}

const dataOf = ({ times, lines }: Props): uPlot.AlignedData => [times, ...lines.map(({ values }) => values)]

function optionsFor({ lines, format }: Props, width: number, onPoint: (at: number | null) => void): uPlot.Options {
  const grid = { stroke: '#858b9826', width: 1 }
  return {
    width,
    height: HEIGHT,
    ms: 1,
    padding: [8, 2, 0, 0],
    legend: { show: false },
    cursor: { y: false, drag: { x: false, y: false } },
    hooks: { setCursor: [({ cursor }) => onPoint(cursor.idx ?? null)] },
    scales: { y: { range: (_plot, _least, most) => [0, (most || 1) * 1.15] } },
    axes: [
      {
        ...AXIS,
        size: 24,
        space: 80,
        grid: { show: false },
        values: (plot, ticks) => ticks.map((tick) => labelOf(plot, tick)),
      },
      { ...AXIS, size: VALUE_AXIS_WIDTH, space: 22, grid, values: (_plot, ticks) => ticks.map(format) },
    ],
    series: [
      {},
      ...lines.map(({ colour }) => ({
        stroke: colour,
        fill: `${colour}1f`,
        width: 1.5,
        points: { show: false, filter: lonePoints, size: 4, fill: colour },
      })),
    ],
  }
}

/** A value with no neighbour makes no line, so it is drawn as a dot. */
function lonePoints({ data }: uPlot, series: number): number[] {
  const has = (at: number): boolean => typeof data[series]?.[at] === 'number'
  return Array.from(data[0].keys()).filter((at) => has(at) && !has(at - 1) && !has(at + 1))
}

/** One at the very edge would be cut off. */
function labelOf(plot: uPlot, time: number): string {
  const room = plot.width - VALUE_AXIS_WIDTH - plot.valToPos(time, 'x')
  return room < 26 ? '' : formatClock(time)
}
