import { render } from 'preact'
import { takeTokenFromLink } from './data/token.ts'
import { App } from './shell/app.tsx'
import { applySavedTheme } from './shell/theme.tsx'

takeTokenFromLink()
applySavedTheme()
render(<App />, document.getElementById('app') as HTMLElement)
