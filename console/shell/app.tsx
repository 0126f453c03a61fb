import type { VNode } from 'preact'
import { useEffect, useState } from 'preact/hooks'
import { savedToken, saveToken, takeTokenFromLink } from '../data/token.ts'
import { Console } from './console.tsx'
import { SignIn } from './sign-in.tsx'

export function App(): VNode {
  const [{ token, problem }, setSession] = useState<{ token: string | null; problem?: string | undefined }>({
    token: savedToken(),
  })

  function change(token: string | null, problem?: string): void {
    saveToken(token)
    setSession({ token, problem })
  }

  // A link that is pasted over an open console changes only the fragment, and so loads nothing.
  useEffect(() => {
    const takeToken = (): void => {
      if (takeTokenFromLink()) setSession({ token: savedToken() })
    }
    takeToken()
    addEventListener('hashchange', takeToken)
    return () => removeEventListener('hashchange', takeToken)
  }, [])

  if (token === null) return <SignIn firstProblem={problem} onToken={change} />
  return <Console key={token} onSignOut={(why) => change(null, why)} />
}
