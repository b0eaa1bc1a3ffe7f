"""Runs any scheme fast: tiles, unrolled matrices, random streams and compiled programs."""
