// This script shows one frame of an animation at a time, and saves it as a picture. The dashboard
// and the exported lessons both run it. `payload_of` in animation.py makes the data that it takes.

const SVG = "http://www.w3.org/2000/svg"
const FONT = "Arial, Helvetica, sans-serif"
const PLAY = "M7 4v16l13-8z"
const PAUSE = "M6 4h4v16H6zM14 4h4v16h-4z"
// Empirical: a letter's width as a share of the font size. More is safer, and makes more lines.
const LETTER_WIDTH = 0.53
// Empirical, in milliseconds: how long playing all the frames takes, and the limits for one frame.
// Longer gives time to read each frame, and looks less like motion.
const PLAY_TIME = 6000
const SHORTEST_FRAME = 150
const LONGEST_FRAME = 1500
// Empirical: a slider with up to this many values labels them all. More would collide.
const MOST_LABELLED_STOPS = 9

// Append a new element to `parent`, and return it.
function add(parent, tag, attributes = {}, text = "") {
  const isDrawn = tag === "svg" || parent.namespaceURI === SVG
  const element = isDrawn ? document.createElementNS(SVG, tag) : document.createElement(tag)
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value)
  element.textContent = text
  return parent.appendChild(element)
}

// The next three functions each add a part of the player, and return a function that shows frame k.

// Every frame's words lie in one cell, so that the longest sets the height and nothing jumps.
function addWords(parent, kind, texts) {
  const cell = add(parent, "div", { class: `words ${kind}` })
  const spans = new Map([...new Set(texts)].map((text) => [text, add(cell, "span", {}, text)]))
  return (k) => spans.forEach((span, text) => span.classList.toggle("shown", text === texts[k]))
}

function addScene(parent, { size, box, axes, frames }, pieces, kind) {
  const picture = add(parent, "svg", { viewBox: `0 0 ${size.join(" ")}`, class: kind, role: "img" })
  picture.innerHTML = axes
  const [x, y, width, height] = box
  const inside = add(picture, "svg", { x, y, width, height, viewBox: box.join(" "), class: "plot" })
  for (const [name, value] of [["font-size", 16], ["font-weight", 600], ["fill", "currentColor"]]) {
    inside.setAttribute(name, value)
  }
  return (k, about) => {
    inside.innerHTML = frames[k].map((piece) => pieces[piece]).join("")
    picture.setAttribute("aria-label", about)
  }
}

function addPanel(parent, { titles, facts, scenes }, pieces) {
  const figure = add(parent, "figure")
  const kinds = scenes.length > 1 ? ["on-phone", "on-screen"] : [""]
  const parts = [
    addWords(figure, "title", titles),
    addWords(figure, "facts", facts),
    ...scenes.map((each, n) => addScene(figure, each, pieces, kinds[n])),
  ]
  return (k) => parts.forEach((show) => show(k, `${titles[k]}. ${facts[k]}`))
}

// Break text into lines of about `width` pixels, which SVG does not do by itself.
function inLines(text, width, size) {
  const letters = Math.floor(width / (LETTER_WIDTH * size))
  return text.match(new RegExp(`\\S.{0,${letters - 1}}(?=\\s|$)|\\S{${letters}}`, "g")) ?? []
}

// Return the SVG of the panels as they stand, with their words and a footer, on white.
function asOnePicture(root, footer) {
  const whole = add(document.createElement("div"), "svg", { "font-family": FONT, color: "#222" })
  add(whole, "rect", { width: "100%", height: "100%", fill: "#fff" })
  const write = (text, x, y, width, size, weight = 400) => {
    for (const line of inLines(text, width, size)) {
      add(whole, "text", { x, y: (y += 1.3 * size), "font-size": size, "font-weight": weight }, line)
    }
    return y
  }
  let [x, bottom] = [10, 0]
  for (const figure of root.querySelectorAll("figure")) {
    const picture = whole.appendChild(figure.lastElementChild.cloneNode(true))
    const { width, height } = picture.viewBox.baseVal
    const [title, facts] = [...figure.querySelectorAll(".shown")].map((span) => span.textContent)
    const y = Math.max(80, write(facts, x, write(title, x, 4, width, 17, 700), width, 15) + 8)
    for (const [name, value] of Object.entries({ x, y, width, height })) picture.setAttribute(name, value)
    x += width + 10
    bottom = Math.max(bottom, y + height)
  }
  whole.setAttribute("width", x)
  whole.setAttribute("height", Math.ceil(write(footer, 10, bottom + 4, x - 20, 13) + 12))
  return new XMLSerializer().serializeToString(whole)
}

// Have the browser download the SVG, as it is or as a PNG of twice its size.
async function save(svg, name, format) {
  let href = `data:image/svg+xml,${encodeURIComponent(svg)}`
  if (format === "png") {
    const image = Object.assign(new Image(), { src: href })
    await image.decode()
    const size = { width: 2 * image.width, height: 2 * image.height }
    const canvas = Object.assign(document.createElement("canvas"), size)
    canvas.getContext("2d").drawImage(image, 0, 0, size.width, size.height)
    href = canvas.toDataURL()
  }
  Object.assign(document.createElement("a"), { href, download: `pnsde-${name}.${format}` }).click()
}

// Build the player in `root`, showing frame `at`. `name` goes into the names of saved pictures, and
// `onRest` is called with the frame on which the slider comes to rest. Return a function that moves
// the player to another frame, unless it is playing or the user is holding the slider.
function mountPlayer(root, animation, { at, name }, onRest = () => {}) {
  root.classList.add("player")
  root.replaceChildren()
  const last = animation.values.length - 1
  const row = add(root, "div", { class: "panels" })
  const parts = animation.panels.map((each) => addPanel(row, each, animation.pieces))
  const controls = add(root, "div", { class: "controls" })
  parts.push(addWords(root, "caution", animation.cautions))

  const play = add(controls, "button", { class: "play" })
  const icon = add(add(play, "svg", { viewBox: "0 0 24 24" }), "path")
  // The sign points to a caution that may lie below the edge of the screen.
  const values = animation.values.map((value, k) => `${animation.control}: ${value}${animation.cautions[k] && " ⚠"}`)
  parts.push(addWords(controls, "value", values))
  const track = add(controls, "div", { class: "track" })
  if (!last) play.style.display = track.style.display = "none"
  const slider = add(track, "input", { type: "range", max: last, "aria-label": animation.control })
  const stops = add(track, "div", { class: "stops", "aria-hidden": true })
  const ends = [animation.values[0], animation.values[last]]
  for (const value of last < MOST_LABELLED_STOPS ? animation.values : ends) {
    add(add(stops, "div"), "span", {}, value)
  }

  let timer = null
  const show = (k) => {
    slider.value = k
    slider.setAttribute("aria-valuetext", animation.values[k])
    parts.forEach((part) => part(k))
  }
  const setPlaying = (isOn) => {
    clearInterval(timer)
    const interval = Math.max(SHORTEST_FRAME, Math.min(PLAY_TIME / last, LONGEST_FRAME))
    timer = isOn ? setInterval(advance, interval) : null
    icon.setAttribute("d", isOn ? PAUSE : PLAY)
    play.setAttribute("aria-label", isOn ? "Pause" : "Play")
  }
  const stop = () => {
    setPlaying(false)
    if (root.isConnected) onRest(slider.valueAsNumber)
  }
  const advance = () => {
    show(Math.min(slider.valueAsNumber + 1, last))
    if (slider.valueAsNumber === last) stop()
  }
  play.onclick = () => {
    if (timer) return stop()
    show(0)
    setPlaying(true)
  }
  slider.oninput = () => {
    setPlaying(false)
    show(slider.valueAsNumber)
  }
  slider.onchange = stop
  for (const format of ["svg", "png"]) {
    add(controls, "button", { class: "save" }, format.toUpperCase()).onclick = () => {
      const k = slider.valueAsNumber
      const footer = [`${animation.control}: ${animation.values[k]}`, animation.about[k], animation.cautions[k]]
      save(asOnePicture(root, footer.filter(Boolean).join(" · ")), name, format)
    }
  }
  setPlaying(false)
  show(at)
  return (k) => {
    if (!timer && !slider.matches(":active")) show(k)
  }
}
