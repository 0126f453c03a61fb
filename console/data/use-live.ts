import { useEffect, useState } from 'preact/hooks'
import { type ApiError, read } from './api.ts'

export const OFTEN_MS = 1000
const SELDOM_MS = 5000

/** After a failure, `data` is the last that was read. */
export interface Live<Data> {
  data?: Data | undefined
  error?: ApiError | undefined
}

/** Reads a path again and again, while the tab can be seen. */
export function useLive<Data>(path: string, everyMs = SELDOM_MS): Live<Data> {
  const [state, setState] = useState<Live<Data> & { path: string }>({ path })

  useEffect(() => {
    let isWanted = true
    let timer: ReturnType<typeof setTimeout>
    let data: Data | undefined

    async function refresh(): Promise<void> {
      let error: ApiError | undefined
      try {
        data = await read<Data>(path)
      } catch (thrown) {
        error = thrown as ApiError
      }
      if (!isWanted) return
      setState({ path, data, error })
      waitForNext()
    }
    function waitForNext(): void {
      timer = setTimeout(() => (document.hidden ? waitForNext() : refresh()), everyMs)
    }

    void refresh()
    return () => {
      isWanted = false
      clearTimeout(timer)
    }
  }, [path, everyMs])

  return state.path === path ? state : {}
}
