"""This package reads a model from text, and writes it back as text or LaTeX.

Start reading at model/loading.py. The text "dx = -kx dt + dW; k = 2; x(0) = 1" passes through these
stages in turn:

    text/     `wikipedia` unwraps a formula copied from there. `latex` turns any LaTeX into plain
              notation. `words` cuts the text into statements, and each statement into tokens.
    parse/    `left_sides` sees that x is a coordinate and k a value. `word_roles` can then read kx
              as k x, and dW as a noise. `statements` runs the grammar, which gives a tree for
              each side.
    resolve/  `scope` checks each name and writes out functions. `coefficients` finds what
              multiplies dt and dW. `reader` calls all of this in turn, and returns a `Reading`.
    model/    `typed` makes an `SDE` of the `Reading`.
    show/     `typeset` gives the model's LaTeX. `writing` puts its current values into its text.

A stage imports only the stages above it, and what they all share: errors.py, limits.py,
unsupported.py, and algebra/, which evaluates and differentiates the trees.
"""
