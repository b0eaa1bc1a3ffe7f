"""This package draws a grid of panels as a plotly figure. `figure.figure_of` is its entry.

`traces.py` draws the marks, `layout.py` places the panels and their words, and `axes.py` describes
each axis.
"""
