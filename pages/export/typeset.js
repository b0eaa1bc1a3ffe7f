// This script sets one formula with KaTeX, with the options that Streamlit gives it.

globalThis.console = { log() {}, warn() {}, error() {} } // QuickJS has none, and KaTeX warns on it.

function typeset(latex, displayMode) {
  let fault = ""
  // Links, images and styles are refused. KaTeX shows them in red, but does not throw.
  const trust = ({ command }) => {
    fault = `${command} is not allowed`
    return false
  }
  const options = { displayMode, trust, strict: "ignore" }
  try {
    return [katex.renderToString(latex, options), fault]
  } catch (error) {
    if (!(error instanceof katex.ParseError)) throw error
    return [katex.renderToString(latex, { ...options, throwOnError: false }), error.rawMessage]
  }
}
