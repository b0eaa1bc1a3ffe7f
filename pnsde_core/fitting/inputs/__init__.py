"""This package prepares a fit's input: the times, what each column measures, and what is free."""
