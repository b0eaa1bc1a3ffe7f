"""Traced programs, and the one way to walk through them."""

from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import jax
from jax.extend.core import Literal

Operation: TypeAlias = Any  # An equation of a jaxpr.

ENTRYWISE = set(
    "abs acos acosh add add_any and asin asinh atan atan2 atanh cbrt ceil convert_element_type cos "
    "cosh div eq erf exp expm1 floor ge gt integer_pow is_finite le log log1p logistic lt max min "
    "mul ne neg not or pow rsqrt select_n sign sin sinh sqrt square sub tan tanh".split()
)


class Trace(NamedTuple):
    jaxpr: Any
    constants: Sequence[Any]

    @classmethod
    def of(cls, program: Any) -> "Trace":
        """From a jaxpr, whether or not it holds its constants."""
        return cls(getattr(program, "jaxpr", program), getattr(program, "consts", ()))

    def run(self, *inputs: Any) -> list[Any]:
        return jax.core.eval_jaxpr(self.jaxpr, self.constants, *inputs)


class Contents(NamedTuple):
    primitives: set[str]
    constants: list[Any]


def rewritten(function: Callable[..., Any], run: Callable[[Trace, list[Any]], list[Any]]) -> Any:
    """`function`, computed by `run` from its trace and the leaves of its arguments."""

    def call(*arguments: Any) -> Any:
        traced, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        results = run(Trace.of(traced), jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    return call


def perform(operation: Operation, operands: Sequence[Any]) -> list[Any]:
    """What an operation gives, left as it is."""
    primitive = operation.primitive
    bound = primitive.get_bind_params(operation.params)
    results = primitive.bind(*operands, **bound)
    return list(results) if primitive.multiple_results else [results]


def walk(
    trace: Trace,
    inputs: Sequence[Any],
    apply: Callable[[Operation, list[Any]], Sequence[Any]],
    constant: Callable[[Any, Any], Any] = lambda value, kind: value,
    whole: Collection[str] = (),
) -> list[Any]:
    """Run a trace on values of any sort. Jitted functions are entered, unless named in `whole`.

    `apply` gives an operation's results. `constant` makes a value of a constant and its type.
    """
    jaxpr = trace.jaxpr
    values = dict(zip(jaxpr.invars, inputs, strict=True))
    for variable, value in zip(jaxpr.constvars, trace.constants, strict=True):
        values[variable] = constant(value, variable.aval)

    def read(atom: Any) -> Any:
        return constant(atom.val, atom.aval) if isinstance(atom, Literal) else values[atom]

    for operation in jaxpr.eqns:
        operands = [read(atom) for atom in operation.invars]
        if operation.primitive.name == "jit" and operation.params["name"] not in whole:
            results: Sequence[Any] = walk(next(inside(operation)), operands, apply, constant, whole)
        else:
            results = apply(operation, operands)
        values.update(zip(operation.outvars, results, strict=True))
    return [read(atom) for atom in jaxpr.outvars]


def inside(operation: Operation) -> Iterator[Trace]:
    """The programs that an operation holds, as a loop or a branch does."""
    for part in jax.tree.leaves(operation.params):
        if hasattr(part, "eqns"):
            yield Trace.of(part)


def has_own_derivative(operation: Operation) -> bool:
    return operation.primitive.name in ("custom_jvp_call", "custom_vjp_call")


def name_of(operation: Operation) -> str:
    """Return the name of the function that an operation with its own derivative calls."""
    return str(next(inside(operation)).jaxpr.debug_info.func_name)


def contents(trace: Trace) -> Contents:
    """At any depth."""
    found = Contents(set(), [])

    def visit(trace: Trace) -> None:
        blanks = [None] * len(trace.jaxpr.invars)
        walk(trace, blanks, note, lambda value, kind: found.constants.append(value))

    def note(operation: Operation, operands: list[None]) -> list[None]:
        found.primitives.add(operation.primitive.name)
        for inner in inside(operation):
            visit(inner)
        return [None] * len(operation.outvars)

    visit(trace)
    return found
