"""The engine runs any scheme on many paths, on equal steps or on a Brownian tree.

It also has what the schemes share: a model's dynamics, small linear algebra and random streams.
"""
