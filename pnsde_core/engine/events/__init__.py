"""This package finds a model's events along a path, and fires them.

- `memory` declares what a path remembers of each event.
- `firing` says which events fire at the end of a step, and applies them. Every loop uses it.
- `approach` tells the tree's controller how near a step comes to each level.
- `saltation` carries the band through a reset.
"""
