"""This package reads a model or a question from text, and writes it back as text or LaTeX.

Start reading at model/loading.py. The text "dx = -kx dt + dW; k = 2; x(0) = 1; when x < 0: stop"
passes through these stages in turn:

    text/     `wikipedia` unwraps a formula copied from there. `latex` turns any LaTeX into plain
              notation. `words` cuts the text into statements, and each statement into tokens.
    parse/    `left_sides` sees that x is a coordinate and k a value. `word_roles` can then read kx
              as k x, and dW as a noise. `when_lines` cuts the event into its formulas.
              `statements` runs the grammar, which gives a tree for each side.
    resolve/  `scope` checks each name and writes out functions. `coefficients` finds what
              multiplies dt and dW, and `events` makes the level 0 - x. `reader` calls all of this
              in turn, and returns a `Reading`.
    model/    `typed` makes an `SDE` of the `Reading`.
    show/     `typeset` gives the model's LaTeX. `writing` puts its current values into its text.

A question about that model, such as "x (max(x) > 2)", has one more stage. Start at its reading.py.

    question/ `parsing` runs the same grammar with the model's `names`. `splitting` finds the two
              `statistics` that a solver must measure: the final x, and whether x > 2 ever holds.
              `intervals` bounds their product on a path where one of them is not known.

A stage imports only the stages above it, and what they all share: errors.py, limits.py,
unsupported.py, and algebra/, which evaluates and differentiates the trees.
"""
