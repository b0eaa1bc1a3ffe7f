"""This module makes a scheme of a user's function, and carries any covariance that it returns."""

import dataclasses
import functools
import inspect
import reprlib
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pnsde_core.cautions import Caution, Code
from pnsde_core.compiler.frozen import Frozen
from pnsde_core.engine import linalg
from pnsde_core.engine.dynamics import Dynamics, Structure
from pnsde_core.engine.noise import SQRT6
from pnsde_core.engine.scheme import Proposal, Scheme, Step
from pnsde_core.engine.state import Start, State, Variable
from pnsde_core.models.parameters import Params
from pnsde_core.models.sde import SDE, Functions

NEGATIVE_VARIANCE = Code("own-step-negative-variance")

_ARGUMENTS = "drift", "diffusion", "x", "t", "h", "W", "H"
_SIGNATURE = f"step({', '.join(_ARGUMENTS)})"
_ROUNDING = 1e-12  # A variance may lie this share of the largest below 0.


@dataclasses.dataclass(frozen=True, repr=False)
class OwnStep(Scheme):
    """An own step is a user's function, frozen for one model. Calling it calls that function.

    If the function returns a covariance N with its mean, the band is P ← Φ P Φᵀ + N, where Φ is the
    mean's derivative by x. With `sampled`, one draw follows the same recursion.
    """

    function: Callable[..., Any] = dataclasses.field(compare=False)
    # It maps (x, t, h, W, H, params) to a matrix: the mean, and beside it any covariance.
    frozen: Frozen = dataclasses.field(compare=False)
    identity: tuple[int, bytes]  # The function's, and that of what it computed when it was frozen.
    sampled: bool = False

    @classmethod
    def of(cls, function: Callable[..., Any], model: SDE) -> "OwnStep":
        """Trace the function on the model, or raise `ValueError` if it is no step for that."""
        function = function.function if isinstance(function, OwnStep) else function
        _require_signature(function)
        packed = functools.partial(_packed, function, Structure.of(model).plain)
        noise = np.zeros(model.noises)
        try:
            frozen = Frozen(packed, (model.x0, 0.0, 0.0, noise, noise, model.params))
        except (TypeError, IndexError) as error:
            raise ValueError(
                f"JAX could not trace {_SIGNATURE}: {type(error).__name__}: "
                f"{str(error).splitlines()[0]} Write it in jax.numpy for one path, with jnp.where "
                f"in place of `if`. Here x and drift(x, t) have the shape {(model.dimension,)}, "
                f"diffusion(x, t) {(model.dimension, model.noises)}, and W and H {noise.shape}."
            ) from error
        own = cls(function, frozen, (id(function), frozen.digest))
        if own.has_band and frozen.differentiation != "forward":
            raise ValueError(
                "A covariance is carried along the path by the step's derivative, and JAX cannot "
                "differentiate this step in forward mode. Return the mean alone, or give the part "
                "that has no derivative a rule with jax.custom_jvp."
            )
        return own

    @property
    def has_band(self) -> bool:
        return self.frozen.shape[1] > 1

    @property
    def title(self) -> str:
        """This is the function's name, if it has one."""
        named = getattr(self.function, "func", self.function)  # As for functools.partial.
        name = getattr(named, "__name__", type(named).__name__)
        return "Your step" if name == "<lambda>" else name

    @property
    def draws(self) -> bool:
        return self.sampled

    @property
    def closes_over_tracer(self) -> bool:
        return self.frozen.closes_over_tracer

    def variables(self, model: Functions) -> dict[str, Variable]:
        d, variables = model.dimension, super().variables(model)
        if self.has_band:
            variables["cov"] = Variable((d, d), must_be_finite=True)
        if self.sampled:
            variables["sample"] = Variable((d,), Start.X0)
        return variables

    def growth(self, args: None, h: float) -> None:
        return None  # It is unknown, so nothing warns of an unstable step.

    def advance(self, dynamics: Dynamics, args: None, state: State, step: Step) -> Proposal:
        x, lift = state["x"], dynamics.structure.lift
        W, H = linalg.dense(step.B), linalg.dense(step.I) / -SQRT6

        def moved(x: Array) -> tuple[Array, Array]:
            packed = self.frozen(x, step.t, step.h, W, H, dynamics.params)
            return packed[:, 0], packed

        if not self.has_band:
            return Proposal({"x": lift(moved(linalg.dense(x))[0])})
        slopes, packed = jax.jacfwd(moved, has_aux=True)(linalg.dense(x))
        mean, Phi = lift(packed[:, 0]), linalg.finite_part(lift(slopes))
        N = lift(linalg.symmetric(packed[:, 1:]))
        after = {"x": mean, "cov": linalg.sandwich(Phi, state["cov"]) + N}
        if self.sampled:
            after["sample"] = mean + Phi @ (state["sample"] - x) + linalg.correlate(N, step.white)
        return Proposal(after)

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)

    def __repr__(self) -> str:
        return self.title


def negative_variance(cov: Float[np.ndarray, "paths times d d"]) -> Caution | None:
    """Return a caution if a variance along these paths is below 0."""
    variances = np.nan_to_num(np.einsum("...ii->...i", cov))
    if not (variances.min(axis=-1) < -_ROUNDING * variances.max(axis=-1)).any():
        return None
    return NEGATIVE_VARIANCE.caution(
        f"The step's covariance has made a variance negative, down to {variances.min():.3g}. The "
        "band has no width there, and Z-scores leave it out. Return a covariance such as A @ A.T."
    )


def _require_signature(function: Callable[..., Any]) -> None:
    try:
        inspect.signature(function).bind(*_ARGUMENTS)
    except TypeError as error:
        raise ValueError(
            f"A step is called as {_SIGNATURE}; got {reprlib.repr(function)}, which cannot be: "
            f"{error}. Bind any further arguments with functools.partial."
        ) from None


def _packed(function: Callable[..., Any], structure: Structure, *arguments: Params) -> Array:
    """Call the function, check what it returns, and join that into one matrix."""
    *point, params = arguments
    dynamics, d = Dynamics(structure, params), structure.dimension

    def field(name: str) -> Callable[[Array, Array], Array]:
        def checked(x: Array, t: Array) -> Array:
            if jnp.shape(x) != (d,) or jnp.shape(t):
                raise ValueError(
                    f"{name}(x, t) takes the shapes {(d,)} and (); got {jnp.shape(x)} and "
                    f"{jnp.shape(t)}. Pass the state first, and then the time."
                )
            return getattr(dynamics, name)(jnp.asarray(x, float), jnp.asarray(t, float))

        return checked

    result = function(field("drift"), field("diffusion"), *point)
    is_pair = isinstance(result, tuple) and len(result) == 2
    mean, *cov = result if is_pair else [result]
    columns = [_checked("next state", mean, (d,))[:, None]]
    return jnp.hstack(columns + [_checked("covariance", each, (d, d)) for each in cov])


def _checked(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    is_real = isinstance(value, jax.Array | np.ndarray | float) and not jnp.iscomplexobj(value)
    if not (is_real and jnp.shape(value) == shape):
        got = f"the shape {jnp.shape(value)}" if is_real else reprlib.repr(value)
        raise ValueError(
            f"The step's {name} must be a real array of the shape {shape}; got {got}. Return the "
            "next state, or a tuple of it and the covariance that the step adds."
        )
    return jnp.asarray(value, float)
