"""This package has the conditional solver: its step, its stiff form and its fallback.

The solver is this project's own, and is not from the paper. Start with step.py.
"""
