// This script comes after player.js, and ties the player to Streamlit.

export default function ({ data, parentElement, setStateValue }) {
  const root = parentElement.querySelector(".player")
  if (root.animationId !== data.animation.id) {
    Object.assign(root, { animationId: data.animation.id, sent: data.heard })
    root.move = mountPlayer(root, data.animation, data, (frame) => {
      root.sent = Date.now()
      setStateValue("rest", [root.animationId, frame, root.sent])
    })
  } else if (root.sent === data.heard) {
    // Otherwise this answers an earlier move, and would pull the slider back.
    root.move(data.at)
  }
}
