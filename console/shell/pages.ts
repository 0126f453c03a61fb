import type { VNode } from 'preact'
import { ConsumersPage } from '../consumers/consumers-page.tsx'
import type { PageProps } from '../data/types.ts'
import { GraphiqlPage } from '../graphiql/graphiql-page.tsx'
import { OverviewPage } from '../overview/overview-page.tsx'
import { RequestsPage } from '../requests/requests-page.tsx'
import { RoutesPage } from '../routes/routes-page.tsx'
import { ServicesPage } from '../services/services-page.tsx'

export interface ConsolePage {
  /** Its name in links. */
  id: string
  title: string
  Content(props: PageProps): VNode
}

export const PAGES: readonly [ConsolePage, ...ConsolePage[]] = [
  { id: 'overview', title: 'Overview', Content: OverviewPage },
  { id: 'requests', title: 'Requests', Content: RequestsPage },
  { id: 'routes', title: 'Routes', Content: RoutesPage },
  { id: 'services', title: 'Services', Content: ServicesPage },
  { id: 'consumers', title: 'Consumers', Content: ConsumersPage },
  { id: 'graphiql', title: 'GraphiQL', Content: GraphiqlPage },
]
