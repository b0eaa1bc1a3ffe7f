"""Brownian paths, the prior, the one update, and the schemes built on it."""
