"""Words in, statements out, each an expression tree with what it declares."""
