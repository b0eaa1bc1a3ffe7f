"""This package is the page One step."""
