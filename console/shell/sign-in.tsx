import type { VNode } from 'preact'
import { useEffect, useRef, useState } from 'preact/hooks'
import { type ApiError, read } from '../data/api.ts'
import { Icon } from '../parts/icon.tsx'

interface Props {
  /** Why the last token was given up. */
  firstProblem: string | undefined
  onToken(token: string): void
}

export function SignIn({ firstProblem, onToken }: Props): VNode {
  const [problem, setProblem] = useState(firstProblem)
  const field = useRef<HTMLInputElement>(null)
  useEffect(() => {
    document.title = 'Weft'
    field.current?.focus()
  }, [])

  async function submit(event: Event): Promise<void> {
    event.preventDefault()
    const token = field.current?.value.trim() ?? ''
    try {
      await read('status', token)
      onToken(token)
    } catch (error) {
      setProblem((error as ApiError).message)
      field.current?.select()
    }
  }

  return (
    <main class="sign-in">
      <form class="card" onSubmit={submit}>
        <img src="console/icon.svg" alt="" width="40" height="40" />
        <h1>Weft console</h1>
        <p>See what the gateway and its backends are doing.</p>
        <label for="token">Admin token</label>
        <input id="token" ref={field} type="password" required aria-invalid={!!problem} aria-describedby="problem" />
        <p id="problem" class="problem" role="alert">
          {problem && <Icon name="warning" />}
          {problem}
        </p>
        <button type="submit" class="button primary">
          Open the console
        </button>
        <p class="hint">
          It is <code>admin.token</code> in the gateway's config. Only this tab keeps it.
        </p>
      </form>
    </main>
  )
}
