import { render } from 'preact'
import { applySavedTheme } from './data/theme.ts'
import { takeTokenFromLink } from './data/token.ts'
import { App } from './shell/app.tsx'

takeTokenFromLink()
applySavedTheme()
render(<App />, document.getElementById('app') as HTMLElement)
