// This script holds back a click that copies or saves, until its button has caught up with the user.
//
// Such a button works in the browser, on what the last run sent. But a typed edit goes to the server
// only when its field is left, which the same click does. So the click asks the server for a run,
// and is repeated once that run has drawn the button again.

const HOLDERS = `.st-key-link, [class*="st-key-save-"], [class*="st-key-"]:has(> .stDownloadButton)`
const POLL_MS = 50
const LONGEST_WAIT_MS = 120_000 // After this, a file that arrived would come as a surprise.

const pause = () => new Promise((resolve) => setTimeout(resolve, POLL_MS))
const buttonsOf = (holder) => {
  const roots = [holder, ...[...holder.querySelectorAll("*")].map((each) => each.shadowRoot)]
  return roots.flatMap((root) => [...(root?.querySelectorAll("button") ?? [])])
}

function startHoldingClicks() {
  const state = { edit: null, asked: 0, answered: 0, ask: null, held: new Set(), isRepeating: false }
  const isField = ({ target }) => target.matches?.("textarea, [type=text], [type=number]")
  const leave = (event) => isField(event) && state.edit && (state.edit = "sent")
  addEventListener("input", (event) => isField(event) && (state.edit = "typed"), true)
  addEventListener("keydown", (event) => event.key === "Enter" && leave(event), true)
  addEventListener("focusout", leave, true)

  async function repeat(key, position) {
    const holder = () => document.getElementsByClassName(key)[0] // A run may draw it anew.
    const deadline = Date.now() + LONGEST_WAIT_MS
    holder().setAttribute("aria-busy", true)
    if (state.edit) {
      document.activeElement.blur() // On a phone, a tap on a button may leave the field active.
      await pause()
      state.ask((state.asked = Date.now()))
    }
    const isBehind = () => state.answered < state.asked || holder()?.dataset.stale === "true"
    while (isBehind() && Date.now() < deadline) await pause()
    await pause() // A chart is drawn just after it arrives.
    holder()?.removeAttribute("aria-busy")
    if (!holder() || isBehind()) return
    state.isRepeating = true
    buttonsOf(holder())[position]?.click()
    state.isRepeating = false
  }

  function hold(event) {
    const holder = event.target.closest?.(HOLDERS)
    if (!holder || state.isRepeating) return
    const key = [...holder.classList].find((name) => name.startsWith("st-key-"))
    const position = buttonsOf(holder).findIndex((each) => event.composedPath().includes(each))
    const isWaiting = state.held.has(key)
    if (position < 0 || !(isWaiting || state.edit || holder.dataset.stale === "true")) return
    event.stopPropagation()
    if (isWaiting) return
    state.held.add(key)
    repeat(key, position).finally(() => state.held.delete(key))
  }

  addEventListener("click", hold, true)
  return state
}

// Take in news from a run. `ask` sends the server a number, and `answered` is the last that it saw.
function holdClicks(answered, ask) {
  const state = (window.pnsdeHeldClicks ??= startHoldingClicks())
  Object.assign(state, { ask, answered: Math.max(answered, state.answered) })
  if (state.edit === "sent") state.edit = null
}
