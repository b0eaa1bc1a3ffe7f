"""These modules lay out the small arrays of many paths so that XLA's loops run over the paths.

`unrolled.py` gives each entry a vector of its own, and `scalars.py` rewrites a coded model to suit.
`lanes.py` keeps arrays whole, with the paths last, which runs slower and compiles faster.
"""
