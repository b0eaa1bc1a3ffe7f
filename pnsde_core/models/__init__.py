"""The SDE type, and the built-in models as text files."""
