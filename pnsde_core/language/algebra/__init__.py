"""This package defines, evaluates and differentiates the expression trees of all the stages."""
