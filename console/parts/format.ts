const NONE = '–'

const threeDigits = new Intl.NumberFormat('en', { maximumSignificantDigits: 3, notation: 'compact' })

export function formatNumber(value: number): string {
  return threeDigits.format(value < 10 ? Math.round(value * 10) / 10 : Math.round(value))
}

export const formatRate = (perSecond: number): string => `${formatNumber(perSecond)}/s`

export function formatMs(ms: number | null): string {
  if (ms === null) return NONE
  return ms < 1000 ? `${formatNumber(ms)} ms` : `${formatNumber(ms / 1000)} s`
}

export function formatShare(share: number | null): string {
  if (share === null) return NONE
  return share > 0 && share < 0.01 ? '<1%' : `${Math.round(share * 100)}%`
}

export const formatClock = (time: number): string => new Date(time).toLocaleTimeString('en-GB')

export function formatDate(iso: string): string {
  return new Date(iso).toLocaleString('en-GB', { dateStyle: 'medium', timeStyle: 'short' })
}

export const counted = (count: number, one: string, many = `${one}s`): string => `${count} ${count === 1 ? one : many}`
