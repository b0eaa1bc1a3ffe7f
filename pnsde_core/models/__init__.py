"""This package holds the `SDE` type, and the built-in models as text files."""
