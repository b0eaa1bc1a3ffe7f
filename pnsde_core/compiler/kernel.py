"""This module has XLA compile a whole loop as one kernel.

XLA runs a loop as a list of small kernels, and pays an overhead for each on every iteration. It can
be asked to compile a call as one kernel, but then checks nothing, and ends the process if the call
contains something that needs its runtime, such as a sort, a scatter or a call to LAPACK. So only
operations that are known to be safe go in, and any other loop is left as it is.
"""

from collections.abc import Callable
from typing import Any

import jax
from jax.experimental.xla_metadata import set_xla_metadata
from jaxtyping import Array

from pnsde_core.compiler.products import run_with_sums
from pnsde_core.compiler.programs import HAS_OLD_GENERATOR, has_kernel_options
from pnsde_core.compiler.tracers import is_traced
from pnsde_core.compiler.traces import ENTRYWISE, Operation, Trace, inside, rewritten

# These pass large buffers along, and compute nothing on them.
_CARRIERS = set("cond custom_jvp_call dynamic_slice dynamic_update_slice jit scan while".split())
# These are known to compile without a call to XLA's runtime.
_SAFE = ENTRYWISE | set(
    "argmax argmin broadcast_in_dim clamp concatenate copy dot_general erfc exp2 gather iota "
    "optimization_barrier pad population_count reduce_and reduce_max reduce_min reduce_or "
    "reduce_prod reduce_sum rem reshape rev round shift_left shift_right_arithmetic "
    "shift_right_logical slice split squeeze stack stop_gradient tile transpose unstack xor".split()
)
_SAFE |= {"log2", "one_minus_square"}  # JAX 0.12 has these, the second in the slope of tanh.
_SAFE_DTYPES = {"bool", "float64", "int32", "int64", "uint64"}

# This is empirical. On larger arrays XLA's runtime is faster than one kernel, despite its overhead.
_LARGEST_ARRAY = 4096


def as_one_kernel(function: Callable[..., Any]) -> Callable[..., tuple[Any, Array]]:
    """Return a copy of the function that runs as one kernel, if all its operations are safe.

    Use it in a program that is `compiled` with `kernel=True`. The copy returns the function's
    result and a *receipt*: a checksum that depends on every input. The program must return the
    receipt too, because JAX 0.10 ends the process if XLA simplifies a kernel so far that one of its
    inputs goes unread.
    """

    def run(trace: Trace, inputs: list[Any]) -> list[Any]:
        def with_receipt(inputs: list[Any]) -> list[Any]:
            results = trace.run(*inputs) if HAS_OLD_GENERATOR else run_with_sums(trace, inputs)
            return [*results[:-1], sum(each[(0,) * each.ndim].astype(float) for each in inputs)]

        avals = [variable.aval for variable in trace.jaxpr.invars]
        can_be_read = all(aval.size and str(aval.dtype) in _SAFE_DTYPES for aval in avals)
        if is_traced(trace.constants) or not (
            can_be_read and has_kernel_options() and _is_safe(trace)
        ):
            return trace.run(*inputs)
        # An input that XLA knows to be constant would be copied in, and so go unread as well.
        results = jax.jit(with_receipt)(jax.lax.optimization_barrier(inputs))
        return set_xla_metadata(results, xla_cpu_small_call="true", inlineable="false")

    return rewritten(lambda *arguments: (function(*arguments), 0.0), run)


def _is_safe(trace: Trace) -> bool:
    return all(map(_is_safe_operation, trace.jaxpr.eqns))


def _is_safe_operation(operation: Operation) -> bool:
    """Return whether a kernel can contain the operation, and all that is nested in it."""
    if operation.primitive.name in _CARRIERS:
        return all(map(_is_safe, inside(operation)))
    avals = [atom.aval for atom in (*operation.invars, *operation.outvars)]
    return operation.primitive.name in _SAFE and all(
        aval.size <= _LARGEST_ARRAY and str(aval.dtype) in _SAFE_DTYPES for aval in avals
    )
