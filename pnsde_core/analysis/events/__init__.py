"""This package measures what a model's events do to its paths.

`firings.py` lists where they fired and how far they moved the state, and `found.py` counts the
crossings that equal steps find.
"""
