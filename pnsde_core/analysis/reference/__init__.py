"""The reference is a far more accurate solution on the same Brownian path."""
