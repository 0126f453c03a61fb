import { fileURLToPath } from 'node:url'
import { createJiti } from 'jiti'
import { openGateway } from '../gateway/gateway.ts'
import { printProblem } from './output.ts'
import { stopSignal } from './signals.ts'

/** What `examples/shop/demo.ts` gives. */
interface Demo {
  /** The variables that the shop's config reads. */
  env: Record<string, string>
  /** The text to show, given the URL of each BFF. */
  tour(urls: Record<string, string>): string
  stop(): Promise<void>
}

const inShop = (file: string): string => fileURLToPath(new URL(`../../examples/shop/${file}`, import.meta.url))

export async function demo(): Promise<void> {
  const stopped = stopSignal()
  const { startDemo } = await createJiti(import.meta.url).import<{ startDemo(): Promise<Demo> }>(inShop('demo.ts'))
  const shop = await startDemo()
  try {
    Object.assign(process.env, shop.env)
    const gateway = await openGateway({
      config: inShop('weft.yaml'),
      onWarning: printProblem,
      logOutput: process.stdout,
    })
    try {
      process.stdout.write(shop.tour(await gateway.listen()))
      await stopped
    } finally {
      await gateway.close()
    }
  } finally {
    await shop.stop()
  }
}
