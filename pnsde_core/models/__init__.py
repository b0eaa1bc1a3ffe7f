"""The SDE type, the reader of typed models, and the built-in models."""
