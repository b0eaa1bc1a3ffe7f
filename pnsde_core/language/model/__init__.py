"""This package turns the equations that were read into an `SDE`."""
