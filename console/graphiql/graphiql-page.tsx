import type { VNode } from 'preact'
import type { PageProps } from '../data/types.ts'
import { PageHead } from '../parts/page-head.tsx'
import { BffSwitcher } from '../parts/switcher.tsx'

export function GraphiqlPage({ overview: { bffs }, choices }: PageProps): VNode {
  const chosen = (bffs.find(({ name }) => name === choices.bff) ?? bffs[0])?.name ?? ''
  return (
    <>
      <PageHead
        title="GraphiQL"
        about="Operations run for real, through the BFF's pipeline, with the headers that you type."
      >
        <BffSwitcher page="graphiql" bffs={bffs} chosen={chosen} />
      </PageHead>
      <iframe key={chosen} class="card" title={`GraphiQL for ${chosen}`} name={chosen} src="console/graphiql" />
    </>
  )
}
