// This script does what only the browser can: copy a link, save a chart as drawn, and outlive a reload.

const PHONE_WIDTH = 700 // In pixels. A narrower window gets one column.
const FEEDBACK_MS = 2000 // How long a button says what happened.
const [POLL_MS, MAX_POLLS] = [100, 300] // Wait up to half a minute for a chart.
// The caption of a saved chart, in pixels. These are empirical: smaller values save room, and risk
// a line that is cut off or runs into the axis.
const CAPTION = { size: 12, letterWidth: 7, lineHeight: 18, padding: 16, belowAxis: 54 }
const FONT = "Arial, Helvetica, sans-serif"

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

async function copyLink(button, query) {
  try {
    await copy(`${location.origin}${location.pathname}?${query}`)
    button.textContent = "Copied"
  } catch {
    button.textContent = "Copy the address bar"
  }
  setTimeout(() => (button.textContent = "Copy link"), FEEDBACK_MS)
}

async function drawnChart(name) {
  // Just after loading, the buttons can be there before plotly is.
  for (let tries = 0; tries < MAX_POLLS; tries++) {
    const chart = document.querySelector(`.st-key-figure-${name} .js-plotly-plot`)
    if (window.Plotly && chart?._fullLayout && chart.data?.length) return chart
    await new Promise((resolve) => setTimeout(resolve, POLL_MS))
  }
  throw new Error("The chart is not drawn.")
}

// A saved image cannot load the page's font. Text that was measured in that font would be cut.
function inSystemFont(value) {
  if (Array.isArray(value)) return value.map(inSystemFont)
  if (value?.constructor !== Object) return value
  const entries = Object.entries(value)
  return Object.fromEntries(entries.map(([k, v]) => [k, k === "family" ? FONT : inSystemFont(v)]))
}

// Join the phrases, and break them into escaped lines of about this many letters.
function inLines(phrases, letters) {
  const lines = [""]
  for (const part of phrases.join(" · ").split(/(?<=[,·]) /)) {
    if (lines.at(-1) && lines.at(-1).length + part.length > letters) lines.push("")
    lines[lines.length - 1] += `${part} `
  }
  return lines.map((line) => line.replaceAll("&", "&amp;").replaceAll("<", "&lt;"))
}

async function saveChart(button, { chart: name, about }, format) {
  try {
    const chart = await drawnChart(name)
    const width = chart.clientWidth
    const lines = inLines(about, width / CAPTION.letterWidth)
    const extra = CAPTION.lineHeight * lines.length + CAPTION.padding
    const layout = inSystemFont(chart.layout)
    layout.font = { ...layout.font, family: FONT }
    layout.margin = { ...layout.margin, b: layout.margin.b + extra }
    const place = { x: 0, y: 0, xref: "paper", yref: "paper", yanchor: "top", yshift: -CAPTION.belowAxis }
    const note = { ...place, text: lines.join("<br>"), align: "left", showarrow: false }
    layout.annotations = [...(layout.annotations ?? []), { ...note, font: { size: CAPTION.size } }]
    const size = { width, height: chart.clientHeight + extra, scale: format === "png" ? 2 : 1 }
    const figure = { data: inSystemFont(chart.data), layout }
    await window.Plotly.downloadImage(figure, { format, ...size, filename: `pnsde-${name}` })
  } catch {
    button.textContent = "Try again"
    setTimeout(() => (button.textContent = format.toUpperCase()), FEEDBACK_MS)
  }
}

// Store the user's models and the settings put aside, or hand those of an earlier session back.
function keepOverReload({ session, restored, models, aside }, setStateValue) {
  try {
    const kept = JSON.parse(sessionStorage.getItem("pnsde.models"))
    if ((kept?.models.length || kept?.aside) && kept.session !== session && !restored) {
      setStateValue("kept", [kept.models, kept.aside ?? ""])
    } else {
      sessionStorage.setItem("pnsde.models", JSON.stringify({ session, models, aside }))
    }
  } catch {
    // With storage switched off or full, the list lasts as long as the session.
  }
}

export default function ({ data, parentElement, setStateValue }) {
  const row = parentElement.querySelector("#row")
  const add = (label, action) => {
    const button = row.appendChild(document.createElement("button"))
    button.textContent = label
    button.onclick = () => action(button)
  }
  row.replaceChildren()
  if (data.chart) {
    add("SVG", (button) => saveChart(button, data, "svg"))
    add("PNG", (button) => saveChart(button, data, "png"))
    return
  }
  add("Copy link", (button) => copyLink(button, data.query))
  keepOverReload(data, setStateValue)
  const narrow = matchMedia(`(width < ${PHONE_WIDTH}px)`)
  if (row.narrow) row.narrow.onchange = null
  row.narrow = narrow
  narrow.onchange = () => setStateValue("narrow", narrow.matches) // As when a phone is turned.
  if (narrow.matches !== data.narrow) narrow.onchange()
}
