"""This stage reads a question about a model's paths, such as `max(x) > 1`."""
