"""The classical schemes return a path and say nothing of its error. Each has one file."""
