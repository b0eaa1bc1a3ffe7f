// Work that only the browser can do: copy a link, save a chart as drawn, and outlive a reload.

const PHONE_WIDTH = 700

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

function saveChart(name, format) {
  const chart = document.querySelector(`.st-key-figure-${name} .js-plotly-plot`)
  const { clientWidth: width, clientHeight: height } = chart
  const scale = format === "png" ? 2 : 1
  window.Plotly.downloadImage(chart, { format, width, height, scale, filename: `pnsde-${name}` })
}

function keepModels({ session, restored, models }, setStateValue) {
  try {
    const kept = JSON.parse(sessionStorage.getItem("pnsde.models"))
    if (kept?.models.length && kept.session !== session && !restored) {
      setStateValue("models", kept.models)
    } else {
      sessionStorage.setItem("pnsde.models", JSON.stringify({ session, models }))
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
    add("SVG", () => saveChart(data.chart, "svg"))
    add("PNG", () => saveChart(data.chart, "png"))
    return
  }
  add("Copy link", (button) => copyLink(button, data.query))
  keepModels(data, setStateValue)
  const narrow = window.innerWidth < PHONE_WIDTH
  if (narrow !== data.narrow) setStateValue("narrow", narrow)
}
