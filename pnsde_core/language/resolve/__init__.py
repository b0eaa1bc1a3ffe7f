"""Statements in, equations out: names, functions, noises and correlations."""
