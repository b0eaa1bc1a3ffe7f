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
const remarks = [] // On the prediction, and on the latest choice after it.
for (const choice of document.getElementsByName("prediction")) {
  choice.onchange = () => {
    const isPrediction = !waiting.hidden // A later choice is made with the experiment in view.
    const verdict = Object.assign(document.createElement("b"), { textContent: MARKS[choice.value] })
    const words = isPrediction ? [verdict, "You predicted: "] : ["After seeing the experiment, you chose: "]
    const remark = (remarks[isPrediction ? 0 : 1] = document.createElement("div"))
    remark.append(...words, choice.nextElementSibling.cloneNode(true))
    marked.replaceChildren(...remarks.filter(Boolean))
    marked.hidden = false
    uncover()
  }
  if (choice.checked) choice.onchange() // A browser may restore it after a reload.
}
