"""This package is the Convergence page."""
