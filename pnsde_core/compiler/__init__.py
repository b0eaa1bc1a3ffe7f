"""All that knows JAX's or XLA's insides: traced programs, unrolling, fusion and options."""
