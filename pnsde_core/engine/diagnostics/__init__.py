"""These modules find the signs that a run cannot be trusted, and put them into words."""
