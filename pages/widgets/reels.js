// Follows player.js, and ties it to Streamlit.

export default function ({ data, parentElement, setStateValue }) {
  const root = parentElement.querySelector(".reel")
  if (root.reel !== data.reel.id) {
    Object.assign(root, { reel: data.reel.id, sent: data.heard })
    root.move = mountReel(root, data.reel, data, (frame) => {
      root.sent = Date.now()
      setStateValue("rest", [root.reel, frame, root.sent])
    })
  } else if (root.sent === data.heard) {
    // Otherwise this answers an earlier move, and would pull the slider back.
    root.move(data.at)
  }
}
