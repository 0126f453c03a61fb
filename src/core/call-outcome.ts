// The console is built with this file too, so it imports nothing.

/** How a call has ended. With the first two, the backend has done its job. */
export const CALL_OUTCOMES = [
  'success',
  'refused',
  'error',
  'timeout',
  'unreachable',
  'breaker_open',
  'overloaded',
  'cancelled',
] as const

export type CallOutcome = (typeof CALL_OUTCOMES)[number]

export function isFailure(outcome: CallOutcome | undefined): boolean {
  return outcome !== undefined && outcome !== 'success' && outcome !== 'refused' && outcome !== 'cancelled'
}
