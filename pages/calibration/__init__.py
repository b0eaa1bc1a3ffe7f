"""This package is the Calibration page."""
