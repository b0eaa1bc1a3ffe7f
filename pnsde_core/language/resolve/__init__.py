"""This package turns statements into equations, by resolving names, functions and noises."""
