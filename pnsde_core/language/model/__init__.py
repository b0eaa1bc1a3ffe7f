"""Equations in, an `SDE` out."""
