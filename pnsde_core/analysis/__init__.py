"""This package measures solutions: their errors, their bands and their cost."""
