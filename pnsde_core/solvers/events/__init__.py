"""This package lists where a run's events fired, and words what its user must know of them."""
