"""Measurements for the docs: `python -m benchmarks [NAME ...]`."""
