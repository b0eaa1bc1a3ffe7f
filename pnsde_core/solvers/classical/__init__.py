"""The classical schemes return a path and say nothing of its error. Each has one file.

`own_step.py` makes a scheme of a user's function.
"""
