"""This loop runs a scheme on steps that are known beforehand, in tiles of many paths.

`tile.py` is the compiled loop. `run.py` cuts a grid of equal steps into tiles, and collects them.
"""
