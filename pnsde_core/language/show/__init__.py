"""A typed model in, LaTeX or its own text out."""
