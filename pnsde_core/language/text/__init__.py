"""This package turns a model's characters into tokens, whether it is in LaTeX or plain notation."""
