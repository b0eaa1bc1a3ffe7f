"""This package poses a fit's problem: the clock, what each column is, and what is unknown."""
