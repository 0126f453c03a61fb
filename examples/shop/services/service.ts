/** A backend of the shop, which the demo can stop, hang and start again. */
export interface Service {
  /** Gives the port, which matters where 0 was asked for. */
  listen(port: number): Promise<number>
  stop(): Promise<void>
  /** While true, it takes calls and never answers. */
  hangs: boolean
  /** How many calls it has taken. */
  calls: number
}
