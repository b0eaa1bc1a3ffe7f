"""Whether a fit can be believed, one question to a function."""
