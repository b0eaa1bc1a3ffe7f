// This script comes before frame.js and chart.js, and gives both their row of buttons.

const FEEDBACK_MS = 2000 // How long a button says what happened.

// Give the row a button for each action, under its label. An action may return words for its button
// to show. A button is made only once, as one that is replaced in mid-click loses that click.
function offer(row, actions) {
  Object.entries(actions).forEach(([label, action], k) => {
    const button = row.children[k] ?? row.appendChild(document.createElement("button"))
    button.textContent ||= label
    button.onclick = async () => {
      button.textContent = (await action()) ?? label
      clearTimeout(button.timer)
      button.timer = setTimeout(() => (button.textContent = label), FEEDBACK_MS)
    }
  })
}
