"""This package reads a time series from a table, in the forms that people save tables in.

`layout/` turns the file's bytes into a grid of cells, and finds the table in it. `times/` finds the
time of each row, `values.py` reads the other columns, and `missing.py` marks their gaps.
`groups.py` tells several series apart, and `reader.py` joins these stages. Where a file can be read
in two ways, the reader does not guess: it raises `Ambiguous`, which names the argument to give.
"""
