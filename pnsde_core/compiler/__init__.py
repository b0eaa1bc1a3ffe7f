"""This package holds all the code that depends on the internals of JAX or XLA.

It reads and rewrites traced programs, unrolls small arrays, controls fusion, and sets the
compiler's options.
"""
