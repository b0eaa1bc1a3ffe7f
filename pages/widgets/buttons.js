// Work that only the browser can do: copy a link, save a chart as drawn, and outlive a reload.

const PHONE_WIDTH = 700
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
  setTimeout(() => (button.textContent = "Copy link"), 2000)
}

async function drawnChart(name) {
  // Just after loading, the buttons can be there before plotly is.
  for (let tries = 0; tries < 300; tries++) {
    const chart = document.querySelector(`.st-key-figure-${name} .js-plotly-plot`)
    if (window.Plotly && chart?._fullLayout && chart.data?.length) return chart
    await new Promise((resolve) => setTimeout(resolve, 100))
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
    const lines = inLines(about, width / 7)
    const extra = 18 * lines.length + 16
    const layout = inSystemFont(chart.layout)
    layout.font = { ...layout.font, family: FONT }
    layout.margin = { ...layout.margin, b: layout.margin.b + extra }
    const place = { x: 0, y: 0, xref: "paper", yref: "paper", yanchor: "top", yshift: -54 }
    const note = { ...place, text: lines.join("<br>"), align: "left", showarrow: false }
    layout.annotations = [...(layout.annotations ?? []), { ...note, font: { size: 12 } }]
    const size = { width, height: chart.clientHeight + extra, scale: format === "png" ? 2 : 1 }
    const figure = { data: inSystemFont(chart.data), layout }
    await window.Plotly.downloadImage(figure, { format, ...size, filename: `pnsde-${name}` })
  } catch {
    button.textContent = "Try again"
    setTimeout(() => (button.textContent = format.toUpperCase()), 2000)
  }
}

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
