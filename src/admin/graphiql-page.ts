import { hash } from 'node:crypto'

const FIRST_QUERY = `# The admin token counts for nothing here.
# Put a user's credentials under Headers:
#   { "Authorization": "Bearer …" }
#
# Ctrl-Space completes, and Ctrl-Enter runs.

{
  __typename
}
`

const ADDED_TO_HEAD = '<script src="graphiql.js"></script><link rel="stylesheet" href="graphiql.css">'

/** The page in the console's frame. It is the same for all BFFs: `graphiql.js` sends its requests to the right one. */
export async function graphiqlPage(): Promise<{ text: string; policy: string }> {
  const { renderGraphiQL } = await import('@graphql-yoga/render-graphiql')
  const options = { title: 'GraphiQL', endpoint: 'graphql', defaultQuery: FIRST_QUERY, shouldPersistHeaders: false }
  const page = renderGraphiQL(options)
  const script = page.slice(page.indexOf('<script>') + '<script>'.length, page.lastIndexOf('</script>'))
  // A browser hashes a script after it has made all line ends the same.
  const digest = hash('sha256', script.replace(/\r\n?/g, '\n'), 'base64')
  const policy = [
    "default-src 'none'",
    `script-src 'self' 'sha256-${digest}'`,
    // Its editor writes styles as it goes, and brings its workers, fonts and icons along.
    "style-src 'self' 'unsafe-inline'",
    'worker-src blob:',
    'font-src data:',
    'img-src data:',
    "connect-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'self'",
  ]
  return { text: page.replace('</head>', `${ADDED_TO_HEAD}</head>`), policy: policy.join('; ') }
}
