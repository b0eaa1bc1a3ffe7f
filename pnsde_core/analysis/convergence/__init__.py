"""A convergence study measures how the error falls with the step or the tolerance."""
