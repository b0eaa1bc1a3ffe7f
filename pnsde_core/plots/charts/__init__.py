"""Each module in this package turns one kind of result into charts.

The functions here only arrange what they are given: they solve nothing, and know no renderer.
Throughout, `i` and `j` are indices of coordinates.
"""
