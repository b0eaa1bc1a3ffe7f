"""Text in, model out, and back. The way of "dx = -kx dt + dW; k = 2; x(0) = 1":

text/     latex turns any LaTeX into plain signs, and words cuts the text into statements and words.
parse/    left_sides sees that x is a coordinate and k a value. word_roles can then read kx as k x
          and dW as a noise, and statements runs the grammar, which gives a tree for each side.
resolve/  scope checks each name and writes out functions, and coefficients finds what multiplies
          dt and dW. reader calls all of this in turn, and returns a `Reading`.
algebra/  evaluates and differentiates the trees, for whichever stage asks.
model/    typed makes an `SDE` of the `Reading`, and loading is the way in: start reading there.
show/     typesets the model, and writes its current values back into its text.

A stage imports only those above it, and algebra, errors, limits and unsupported.
"""
