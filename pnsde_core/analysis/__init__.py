"""Solutions in, tidy tables out."""
