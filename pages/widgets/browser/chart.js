// This script saves a chart as it is drawn, and reports clicks on a grid's cells.

const [POLL_MS, MAX_POLLS] = [100, 300] // Wait up to half a minute for a chart.
// The caption of a saved chart, in pixels. These are empirical: smaller values save room, and risk
// a line that is cut off or runs into the axis.
const CAPTION = { size: 12, letterWidth: 7, lineHeight: 18, padding: 16, belowAxis: 54 }
const FONT = "Arial, Helvetica, sans-serif"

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

async function saveChart({ chart: name, about }, format) {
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
    return "Try again"
  }
}

// Report the values of the cell under a click. Plotly would report the last one that was hovered
// over, and a finger does not hover.
function reportCells({ chart: name, cells }, report) {
  const figure = document.querySelector(`.st-key-figure-${name}`)
  figure.onclick = ({ clientX, clientY }) => {
    const box = figure.querySelector(".heatmaplayer image")?.getBoundingClientRect()
    if (!box) return
    const shares = [(clientX - box.left) / box.width, (box.bottom - clientY) / box.height]
    const values = cells.map((axis, k) => axis[Math.floor(shares[k] * axis.length)])
    if (!values.includes(undefined)) report(values)
  }
}

export default function ({ data, parentElement, setTriggerValue }) {
  const row = parentElement.querySelector("#row")
  offer(row, { SVG: () => saveChart(data, "svg"), PNG: () => saveChart(data, "png") })
  if (data.cells) reportCells(data, (values) => setTriggerValue("cell", values))
}
