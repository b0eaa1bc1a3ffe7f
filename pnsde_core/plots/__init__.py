"""This package turns results into charts.

A function in `charts/` takes a result and returns a `Chart`, which is a grid of panels. A `Panel`
is one pair of axes and holds typed marks (`marks.py`): lines, bands, points and so on. The plotly
figure and the SVG (`render/`) and the tidy table are all made from those marks, so they cannot
disagree. `views/` says, for each figure that a user can ask for, what to compute and which chart
to draw.
"""
