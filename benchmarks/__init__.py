"""This package measures the figures in the docs. Run `python -m benchmarks [NAME ...]`."""
