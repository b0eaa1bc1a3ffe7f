"""This loop chooses its own steps, as the leaves of a binary tree on each reported step.

Each reported step is a *root*, and a node's *level* is the number of halvings from its root. To
*walk* a path is to take its leaves from left to right, splitting each step that is too rough.

- `nodes` gives the Brownian path on any node of the tree.
- `segments` finds the nodes that no step may straddle.
- `cursor` is the place in the tree, and moves down and along it.
- `controller` judges a step, and says how long the next should be.
- `path` is the record of a path so far.
- `loop` joins those three in a compiled loop, and `walker` feeds many paths through it.
"""
