// This script runs on every page. It copies the link, reports the window's width and outlives a reload.

const PHONE_WIDTH = 700 // In pixels. A narrower window gets one column.
const STORAGE_KEY = "pnsde.models" // It holds more than models. Open tabs rely on the name.

async function copy(text) {
  if (navigator.clipboard) return navigator.clipboard.writeText(text)
  // A classroom server on plain HTTP has no clipboard API.
  const field = document.body.appendChild(document.createElement("textarea"))
  field.value = text
  field.select()
  const copied = document.execCommand("copy")
  field.remove()
  if (!copied) throw new Error("The browser refused to copy.")
}

async function copyLink(query) {
  const wasHeld = window.pnsdeHeldClicks.isRepeating
  try {
    await copy(`${location.origin}${location.pathname}?${query}`)
    return "Copied"
  } catch {
    // A browser lets a page copy only soon after a click.
    return wasHeld ? "Click again" : "Copy the address bar"
  }
}

// Store what the server wants kept, or hand it what an earlier session left.
function keepOverReload({ session, restored, keep }, setStateValue) {
  try {
    const { session: owner, ...kept } = JSON.parse(sessionStorage.getItem(STORAGE_KEY)) ?? {}
    if (Object.keys(kept).length && owner !== session && !restored) {
      setStateValue("kept", kept)
    } else {
      sessionStorage.setItem(STORAGE_KEY, JSON.stringify({ session, ...keep }))
    }
  } catch {
    // With storage switched off or full, these things last as long as the session.
  }
}

export default function ({ data, parentElement, setStateValue }) {
  const row = parentElement.querySelector("#row")
  offer(row, { "Copy link": () => copyLink(data.query) })
  holdClicks(data.answered, (number) => setStateValue("asked", number))
  keepOverReload(data, setStateValue)
  const narrow = matchMedia(`(width < ${PHONE_WIDTH}px)`)
  if (row.narrow) row.narrow.onchange = null
  row.narrow = narrow
  narrow.onchange = () => setStateValue("narrow", narrow.matches) // As when a phone is turned.
  if (narrow.matches !== data.narrow) narrow.onchange()
}
