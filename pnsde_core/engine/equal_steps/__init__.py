"""These loops run a scheme on steps that are known beforehand.

`tile.py` is the tuned loop, and `plain.py` the plain one. Both take the step of `step.py`. `run.py`
cuts a grid into tiles for either, and collects them. `traced.py` takes its place under a transform.
"""
