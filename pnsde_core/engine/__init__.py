"""Runs any scheme fast: tiles, small linear algebra and random streams."""
