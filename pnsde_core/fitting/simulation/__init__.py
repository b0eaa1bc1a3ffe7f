"""Paths of a fitted model, and what follows from them."""
