"""This package measures what a model's events do to its paths.

`firings.py` lists them along one path, `astride.py` finds where one lies between a solver and its
reference, and `found.py` counts the crossings that equal steps find.
"""
