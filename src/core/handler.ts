/** The one shape of work in Weft: `request → reply` in a pipeline, `call → result` in an upstream's stack. */
export type Handler<Input, Output> = (input: Input) => Output

/** Wraps a handler. It may answer by itself, or call `next` any number of times. */
export type Layer<Input, Output> = (input: Input, next: Handler<Input, Output>) => Output

/** Wraps `handler` in `layers`, outermost first. A layer that is switched off is `undefined`, and costs nothing. */
export function stack<Input, Output>(
  layers: readonly (Layer<Input, Output> | undefined)[],
  handler: Handler<Input, Output>,
): Handler<Input, Output> {
  return layers.reduceRight<Handler<Input, Output>>(
    (next, layer) => (layer ? (input) => layer(input, next) : next),
    handler,
  )
}
