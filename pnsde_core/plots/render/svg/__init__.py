"""This package draws the frames of an animated panel as SVG. `scene.scene_of` is its entry.

`axes.py` finds axes that hold every frame, `marks.py` draws the marks, and `labels.py` writes each
curve's name beside it, in place of a legend. SVG needs no script, whereas plotly's is several
megabytes and takes seconds to load.

The drawing is plainer than plotly's. Every marker is a circle, x is never a date, every horizon has
the same words, and error bars, remarks and a panel's `corner` and `labels` are left out. A heat map
is refused. The title and the facts are left to the caller, which can wrap them as HTML.
"""
