#!/usr/bin/env node
import { readFileSync } from 'node:fs'
import { Command, CommanderError, InvalidArgumentError, Option } from 'commander'
import { EXIT, reportFailure } from './output.ts'

// graphql-js reads this once, when it loads. Without it, every type check also looks for a second copy of the library.
process.env.NODE_ENV ??= 'production'

const { version } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'))
const program = new Command('weft')
  .description('A backend-for-frontend gateway: one GraphQL endpoint and REST routes for each app.')
  .version(version)
  .exitOverride()

const configOption = (): Option => new Option('-c, --config <file>', 'the config file').default('weft.yaml')

const MOST_WORKERS = 256

function workerCount(given: string): number {
  if (/^[1-9]\d*$/.test(given) && Number(given) <= MOST_WORKERS) return Number(given)
  throw new InvalidArgumentError(`It must be a whole number from 1 to ${MOST_WORKERS}.`)
}

// Each command loads its own code, so that --help and a slip in the arguments are answered at once.
program
  .command('serve')
  .description('run all BFFs, or those named; SIGHUP reloads and SIGTERM drains')
  .addOption(configOption())
  .option('--bff <name>', 'run only this BFF; may be repeated', (name: string, names: string[] = []) => [
    ...names,
    name,
  ])
  .option('--watch', 'reload when a file changes, and show GraphiQL')
  .option('--mock', 'answer with made-up data, and call no upstream')
  .option('--workers <count>', 'serve from this many processes, on the same ports', workerCount)
  .action(async (options) => (await import('./serve.ts')).serve(options))

program
  .command('demo')
  .description('run the example shop with its backends, and print commands to try')
  .action(async () => (await import('./demo.ts')).demo())

program
  .command('init')
  .description('write a small project that runs; it overwrites nothing')
  .argument('[dir]', 'the folder to write to', '.')
  .option('--openapi <fileOrUrl>', "a REST backend's OpenAPI document")
  .option('--proto <file>', "a gRPC backend's proto file")
  .option('--graphql <url>', 'a GraphQL service')
  .option('--url <url>', 'where the REST or gRPC backend runs')
  .action(async (folder, options) => (await import('./init/init.ts')).init(folder, options))

program
  .command('check')
  .description("validate the config, the schema and every app's operations")
  .addOption(configOption())
  .action(async (options) => (await import('./check.ts')).check(options))

program
  .command('schema')
  .description("print the SDL that one BFF's clients see")
  .addOption(configOption())
  .requiredOption('--bff <name>', 'the BFF')
  .action(async (options) => (await import('./schema.ts')).schema(options))

program
  .command('import')
  .description("print the editable SDL that an upstream's OpenAPI document or proto files yield")
  .argument('<upstream>', "the upstream's name")
  .addOption(configOption())
  .action(async (upstream, options) => (await import('./import.ts')).printImport(upstream, options))

program
  .command('explain')
  .description('print the upstream calls that an operation makes, round by round')
  .argument('<file>', 'a file with GraphQL operations')
  .addOption(configOption())
  .requiredOption('--bff <name>', 'the BFF')
  .action(async (file, options) => (await import('./explain.ts')).explain(file, options))

program
  .command('publish')
  .description("register a team's service with a running gateway; the token is WEFT_ADMIN_TOKEN")
  .argument('<file>', "the service's file")
  .requiredOption('--admin <url>', "the gateway's admin port")
  .option('--dry-run', 'only ask whether it would be accepted')
  .action(async (file, options) => (await import('./publish.ts')).publish(file, options))

try {
  await program.parseAsync()
} catch (error) {
  if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? EXIT.fine : EXIT.usage
  else process.exitCode = reportFailure(error)
}
// A user's module may have left a timer or a socket open.
process.stdout.write('', () => process.stderr.write('', () => process.exit()))
