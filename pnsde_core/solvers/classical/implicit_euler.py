"""This module holds the drift-implicit Euler scheme."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from pnsde_core.compiler.levels import divisors, jumps
from pnsde_core.engine import linalg, pytrees
from pnsde_core.engine.band import Move
from pnsde_core.engine.dynamics import Dynamics
from pnsde_core.engine.scheme import Growth, Proposal, Scheme, Step
from pnsde_core.engine.state import State
from pnsde_core.models.sde import Functions
from pnsde_core.solvers.absorption import absorbed

# These are empirical. More tries solve harder steps, and take longer over one with no solution.
_MAX_TRIES = 200
_TRIES_BEFORE_POLES = 100  # Until then, no divisor in the drift may change its sign.
_SETTLED = 1e-9  # Newton's method stops at this relative change. One more step then follows.
_ROUNDING = 1e-14  # A residual below this share of its coordinate cannot be made to shrink.
_LEAST = 1e-300  # A smaller change is lost to underflow.


@dataclasses.dataclass(frozen=True)
class ImplicitEuler(Scheme):
    """Drift-implicit Euler takes the drift at the step's end, and the noise at its start.

    Its strong order is 1 for additive noise, and ½ otherwise. Pick it for a stiff model: it is
    stable on a decay of any speed, but it damps oscillations too. Each step solves an equation by
    Newton's method. Where that finds no solution the path is lost, unless the drift has a jump.
    """

    if_unstable = "it overshoots, flips or damps what the model makes grow"
    if_lost = "A path is also lost where Newton's method cannot solve a step. Try a smaller step"

    def cost(self, model: Functions) -> float:
        return 4  # This is an empirical fit to measured times.

    def growth(self, args: None, h: float) -> Growth:
        # Past its pole the scheme flips or damps a mode that should grow.
        return lambda z: np.where(np.real(z) < 1, 1 / (1 - z), np.inf)

    def advance(self, dynamics: Dynamics, args: None, state: State, step: Step) -> Proposal:
        x, lift = state["x"], dynamics.structure.lift
        sigma, field = dynamics.diffusion(x, step.t), dynamics
        if not dynamics.is_additive:
            # The truncation is Euler–Maruyama's.
            sigma, field = linalg.finite_part(sigma), dataclasses.replace(dynamics, truncates=True)
        start, pushed = linalg.dense(x), linalg.dense(x + sigma @ step.B)

        def residual(y: Array) -> Array:
            return y - pushed - step.h * linalg.dense(field.drift(lift(y), step.t_next))

        def correction(y: Array, r: Array) -> Array:
            J = linalg.finite_part(field.jacobian(lift(y), step.t_next))
            return linalg.solve_general(jnp.eye(len(y)) - step.h * linalg.dense(J), r)

        def sides(y: Array) -> Array:
            found = divisors(lambda x: dynamics.written_drift(x, step.t_next), lift(y))
            return jnp.sign(linalg.concatenate(y, [jnp.zeros(0), *found]))

        equation = _Equation(residual, correction, sides)
        root, is_root = _root(equation, start, jnp.abs(start) + jnp.abs(pushed))
        # Where a drift pushes onto its jump from both sides there is no root. One step of Newton's
        # method from the start is then the linearly implicit step, which has the same order.
        has_jump = jumps(lambda x: dynamics.written_drift(x, step.t), x)
        y = jnp.where(is_root, root, start if has_jump else jnp.nan)
        # This last step gives a root its derivatives too, which the search's loop cannot.
        y = y - correction(y, residual(y))
        if dynamics.is_additive:
            return Proposal({"x": lift(y)})
        return Proposal({"x": absorbed(dynamics, x, Move(lift(y)), step).mean})


class _Equation(NamedTuple):
    """This is the equation of one step, for the state y at its end."""

    residual: Callable[[Array], Array]
    correction: Callable[[Array, Array], Array]  # Takes y and its residual to Newton's step.
    sides: Callable[[Array], Array]  # Says on which side of each of the drift's poles y is.


class _Search(NamedTuple):
    """This is the state of Newton's method, which halves a step until the residual shrinks."""

    tries: Array
    y: Array  # The best point so far.
    is_root: Array
    size: Array  # Of its residual, beyond rounding.
    newton: Array  # The full step from it.
    share: Array  # How much of that to try next.


def _root(equation: _Equation, y: Array, scale: Array) -> tuple[Array, Array]:
    """Return the best point that Newton's method finds from y, and whether it is a root.

    A root beyond a pole, as x/(K + x) has one, belongs to no path from y. So it is the last resort.
    """
    first_sides = equation.sides(y)

    def at_point(y: Array, tries: Array) -> _Search:
        r = equation.residual(y)
        newton, sizes = equation.correction(y, r), scale + jnp.abs(y)
        allowed = _SETTLED * (sizes + _SETTLED * sizes.max()) + _LEAST
        # Beside a pole the step is short because the slope is steep, so that alone proves nothing.
        is_small = (jnp.abs(r) <= allowed) | (jnp.abs(newton) <= _SETTLED * jnp.abs(y))
        is_root = (is_small & (jnp.abs(newton) <= allowed)).all()
        size = (jnp.abs(r) - _ROUNDING * sizes).clip(min=0).max()
        return _Search(tries, y, is_root, size, newton, jnp.ones(()))

    def goes_on(at: _Search) -> Array:
        return ~at.is_root & (at.tries < _MAX_TRIES) & jnp.isfinite(at.y + at.newton).all()

    def tried(at: _Search) -> _Search:
        new = at_point(at.y - at.share * at.newton, at.tries + 1)
        is_barred = (equation.sides(new.y) * first_sides < 0).any() & (
            at.tries < _TRIES_BEFORE_POLES
        )
        is_better = ((new.size < at.size) | new.is_root) & ~is_barred
        return pytrees.where(is_better, new, at._replace(tries=new.tries, share=at.share / 2))

    start = _Search(jnp.array(0), y, jnp.array(False), jnp.array(jnp.inf), 0 * y, jnp.ones(()))
    found = jax.lax.stop_gradient(jax.lax.while_loop(goes_on, tried, start))
    return found.y, found.is_root
