"""This package makes the figures that follow a slider.

Each frame is drawn ahead, so the browser only swaps them. They are SVG and not plotly's, whose
script alone is several megabytes and takes seconds to load.
"""
