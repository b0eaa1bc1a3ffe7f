"""This module counts the arithmetic in a traced program, as a measure of a coded model's length."""

from pnsde_core.compiler.traces import Operation, Trace, inside, walk

# These only move or relabel values, and a typed model's formulas have no counterpart to them.
_FREE = set(
    "broadcast_in_dim concatenate convert_element_type copy dynamic_slice iota neg pad reshape rev "
    "slice split squeeze stack transpose unstack".split()
)


def count_operations(trace: Trace) -> int:
    """Return how many arithmetic operations and function calls a program holds, at any depth.

    The count is of what is compiled, as it is for a typed model: an operation on a whole array
    counts once, and so does the body of a loop.
    """
    count = 0

    def add(operation: Operation, operands: list[None]) -> list[None]:
        nonlocal count
        if programs := list(inside(operation)):
            count += sum(map(count_operations, programs))
        elif operation.primitive.name not in _FREE:
            count += 1
        return [None] * len(operation.outvars)

    walk(trace, [None] * len(trace.jaxpr.invars), add)
    return count
