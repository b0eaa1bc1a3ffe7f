// This script runs a lesson's page. A prediction uncovers the figure, and is marked beside the answer.

const lesson = JSON.parse(document.getElementById("data").textContent)
const [waiting, experiment, answer, marked] = ["waiting", "experiment", "answer", "mark"].map((id) =>
  document.getElementById(id),
)
const MARKS = { right: "Right. ", wrong: "Not this time. ", "": "" }

function uncover() {
  if (waiting.hidden) return
  waiting.hidden = true
  experiment.hidden = answer.hidden = false
  if (lesson.animation) return mountPlayer(experiment.querySelector(".player"), lesson.animation, lesson)
  experiment.querySelectorAll(".chart").forEach((place, k) => {
    const { data, layout } = lesson.charts[k]
    Plotly.newPlot(place, data, layout, { displaylogo: false, responsive: true, showSendToCloud: false })
  })
}

waiting.querySelector("button").onclick = uncover
for (const choice of document.getElementsByName("prediction")) {
  choice.onchange = () => {
    const verdict = Object.assign(document.createElement("b"), { textContent: MARKS[choice.value] })
    marked.replaceChildren(verdict, "You predicted: ", choice.nextElementSibling.cloneNode(true))
    marked.hidden = false
    uncover()
  }
  if (choice.checked) choice.onchange() // A browser may restore it after a reload.
}
