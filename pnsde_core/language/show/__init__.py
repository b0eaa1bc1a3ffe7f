"""This package turns a typed model into LaTeX, or back into its own text."""
