"""This package draws the frame that surrounds every page."""
