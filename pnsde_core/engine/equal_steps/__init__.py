"""This loop runs a scheme on a grid of equal steps, in tiles of many paths."""
