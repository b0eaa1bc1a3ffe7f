"""This package draws panels as SVG."""
