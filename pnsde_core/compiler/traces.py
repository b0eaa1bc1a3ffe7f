"""This module wraps JAX's traced programs, and has the one interpreter that walks through them."""

from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import jax
from jax.extend.core import Literal

Operation: TypeAlias = Any  # An equation of a jaxpr.

# These primitives act on each entry of their operands separately.
ENTRYWISE = set(
    "abs acos acosh add add_any and asin asinh atan atan2 atanh cbrt ceil convert_element_type cos "
    "cosh div eq erf exp expm1 floor ge gt integer_pow is_finite le log log1p logistic lt max min "
    "mul ne neg not or pow rsqrt select_n sign sin sinh sqrt square sub tan tanh".split()
)


class Trace(NamedTuple):
    """A trace is a jaxpr together with the values of its constants."""

    jaxpr: Any
    constants: Sequence[Any]

    @classmethod
    def of(cls, program: Any) -> "Trace":
        """Make a trace from a jaxpr, whether that is closed over its constants or has none."""
        return cls(getattr(program, "jaxpr", program), getattr(program, "consts", ()))

    def run(self, *inputs: Any) -> list[Any]:
        return jax.core.eval_jaxpr(self.jaxpr, self.constants, *inputs)


class Contents(NamedTuple):
    """These are the names of the primitives, and the constants, that occur in a trace."""

    primitives: set[str]
    constants: list[Any]


def rewritten(function: Callable[..., Any], run: Callable[[Trace, list[Any]], list[Any]]) -> Any:
    """Return a copy of the function that is traced, and then computed by `run`.

    `run` takes the trace and the leaves of the arguments, and returns the leaves of the result.
    """

    def call(*arguments: Any) -> Any:
        traced, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        results = run(Trace.of(traced), jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    return call


def perform(operation: Operation, operands: Sequence[Any]) -> list[Any]:
    """Apply an operation to operands as JAX would, and return the list of its results."""
    primitive = operation.primitive
    bound = primitive.get_bind_params(operation.params)
    results = primitive.bind(*operands, **bound)
    return list(results) if primitive.multiple_results else [results]


def walk(
    trace: Trace,
    inputs: Sequence[Any],
    apply: Callable[[Operation, list[Any]], Sequence[Any]],
    constant: Callable[[Any, Any], Any] = lambda value, aval: value,
    opaque: Collection[str] = (),
) -> list[Any]:
    """Interpret a trace on values of any type, and return its outputs.

    `apply` gives the results of each operation. `constant` turns a constant and its abstract value
    into a value of that type. The walk enters jitted functions, except those named in `opaque`,
    which go to `apply` as single operations.
    """
    jaxpr = trace.jaxpr
    values = dict(zip(jaxpr.invars, inputs, strict=True))
    for variable, value in zip(jaxpr.constvars, trace.constants, strict=True):
        values[variable] = constant(value, variable.aval)

    def read(atom: Any) -> Any:
        return constant(atom.val, atom.aval) if isinstance(atom, Literal) else values[atom]

    for operation in jaxpr.eqns:
        operands = [read(atom) for atom in operation.invars]
        if operation.primitive.name == "jit" and operation.params["name"] not in opaque:
            results: Sequence[Any] = walk(
                next(inside(operation)), operands, apply, constant, opaque
            )
        else:
            results = apply(operation, operands)
        values.update(zip(operation.outvars, results, strict=True))
    return [read(atom) for atom in jaxpr.outvars]


def reads_argument(function: Callable[[Any], Any]) -> bool:
    """Return whether the result of a function of one number is computed from that number."""
    return any(reached(Trace.of(jax.make_jaxpr(function)(0.0)), [True]))


def reached(trace: Trace, marked: Sequence[bool]) -> list[bool]:
    """Return, for each output of a trace, whether it is computed from any marked input."""

    def apply(operation: Operation, operands: list[bool]) -> list[bool]:
        return [any(operands)] * len(operation.outvars)

    return walk(trace, marked, apply, lambda value, aval: False)


def halves(trace: Trace) -> tuple[Trace, Trace]:
    """Cut a trace in two. The second half takes the same inputs, and then the first's outputs."""
    jaxpr, middle = trace.jaxpr, len(trace.jaxpr.eqns) // 2
    early, late = jaxpr.eqns[:middle], jaxpr.eqns[middle:]
    read = {id(atom) for each in late for atom in each.invars} | set(map(id, jaxpr.outvars))
    passed = [variable for each in early for variable in each.outvars if id(variable) in read]
    unnamed = jaxpr.debug_info.with_unknown_names()
    first = jaxpr.replace(eqns=early, outvars=passed, debug_info=unnamed)
    second = jaxpr.replace(eqns=late, invars=[*jaxpr.invars, *passed], debug_info=unnamed)
    return Trace(first, trace.constants), Trace(second, trace.constants)


def inside(operation: Operation) -> Iterator[Trace]:
    """Yield the programs that are nested in an operation, such as a loop's body or the branches."""
    for part in jax.tree.leaves(operation.params):
        if hasattr(part, "eqns"):
            yield Trace.of(part)


def has_own_derivative(operation: Operation) -> bool:
    """Return whether an operation calls a function with a `custom_jvp` or a `custom_vjp`."""
    return operation.primitive.name in ("custom_jvp_call", "custom_vjp_call")


def name_of(operation: Operation) -> str:
    """Return the name of the function that an operation with its own derivative calls."""
    return str(next(inside(operation)).jaxpr.debug_info.func_name)


def contents(trace: Trace) -> Contents:
    """Collect the primitives and the constants of a trace, and of all that is nested in it."""
    found = Contents(set(), [])

    def visit(trace: Trace) -> None:
        placeholders = [None] * len(trace.jaxpr.invars)
        walk(trace, placeholders, note, lambda value, aval: found.constants.append(value))

    def note(operation: Operation, operands: list[None]) -> list[None]:
        found.primitives.add(operation.primitive.name)
        for inner in inside(operation):
            visit(inner)
        return [None] * len(operation.outvars)

    visit(trace)
    return found
