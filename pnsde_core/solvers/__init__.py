"""The solvers are the project's mathematics, and `table.py` says what each one has.

`filters/` is the paper's method, `conditional/` our own solver, `tolerance/` its choice of steps,
and `classical/` the schemes that give a path alone. `solve.py` is where a call enters.
"""
