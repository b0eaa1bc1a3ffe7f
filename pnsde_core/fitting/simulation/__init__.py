"""This package simulates a fitted model, to measure its bias, forecast, and draw sample paths."""
