"""The conditional solver gives the solution's mean and covariance, given each step's parabola.

What the parabola leaves out of the Brownian path has a known law, so the band needs no prior and no
calibration. The mean and variance of the space-space-time Lévy area are those of Foster, Lyons and
Oberhauser (2020), and the shift by H is that of Foster, dos Reis and Strange (arXiv:2210.17543).
Carrying the variance along the path as a band is this project's addition. The evidence for it is
numerical; there is no proof. The symbols:

    W, H       the step's increment, and its space-time Lévy area −I/√6
    f, gⱼ      the Stratonovich drift, and column j of σ
    F, G       the fields h f + σ W and σ H
    [a, b]     the Lie bracket (∂b) a − (∂a) b, with time as one more coordinate
    u          the middle of the step, where the brackets are taken
    A, C, K    [gᵢ, gⱼ], the symmetric part of [gᵢ, [gⱼ, f]], and [F, [F, gⱼ]]
    M, S       half of ∂F/∂x, and exp(M), the Jacobian of half a step
    e          the Runge–Kutta error
    ρ          near 0 where f is smooth, and ½ or more at a jump or a cusp
"""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array
from numpy.polynomial import Polynomial

from pnsde_core.engine import linalg
from pnsde_core.engine.band import BIAS_NORMALS, Move, band_variables
from pnsde_core.engine.derivatives import Function, along, jacobian, twice_along
from pnsde_core.engine.diagnostics import switches
from pnsde_core.engine.dynamics import Dynamics
from pnsde_core.engine.linalg import Matrix, Vector, entrywise, finite_part, gram, sandwich
from pnsde_core.engine.noise import SQRT6
from pnsde_core.engine.scheme import HasTransition, Proposal, Step
from pnsde_core.engine.state import Start, State, Variable
from pnsde_core.models.sde import Functions
from pnsde_core.solvers import absorption
from pnsde_core.solvers.conditional import crossings, edge, moments, runge_kutta
from pnsde_core.solvers.conditional.runge_kutta import flow

# These are empirical. Larger values widen the band at a kink, where it would else be too narrow.
_PROBE = 0.6  # The drift is probed this many of a step's standard deviations to each side.
_KINK_VARIANCE = 0.09  # The variance at a kink, over the square of what the probes find.

_ROUNDING = 1e-16  # This share of the drift's square keeps rounding from passing for roughness.


class Sources(NamedTuple):
    """These weigh the sources of variance. They add, so one weight alone gives its share."""

    area: float = 1.0  # The unseen Lévy areas between noises.
    curvature: float = 1.0  # Unseen wiggles, through a curved drift.
    bending: float = 1.0  # The first unseen polynomial, a cubic.
    roughness: float = 1.0  # Kinks and jumps within the step.
    ode: float = 1.0  # The Runge–Kutta error.
    fallback: float = 1.0  # Euler–Maruyama steps at a switch or an edge in the noise.


@dataclasses.dataclass(frozen=True)
class Conditional(HasTransition):
    """The conditional scheme expands the solution about each step's parabola.

    Its strong order is 1.5 or more where the noises commute, and ½ where they do not. A step costs
    six evaluations of the drift, and its first and second derivatives along each pair of noises.
    Pick it unless the model is stiff: it is explicit. With `banded` off it gives the mean alone, as
    a reference does. With `sampled`, one draw follows the covariance's recursion.
    """

    banded: bool = True
    sampled: bool = False

    def variables(self, model: Functions) -> dict[str, Variable]:
        variables = super().variables(model)
        if self.banded:
            variables |= band_variables(model.dimension, must_be_finite=True)
        if self.sampled:
            variables["sample"] = Variable((model.dimension,), Start.X0)
            variables["bias_normals"] = BIAS_NORMALS
        if model.calculus:
            variables["fallbacks"] = Variable(())
        return variables

    @property
    def draws(self) -> bool:
        return self.sampled

    @property
    def is_long(self) -> bool:
        return True

    def cost(self, model: Functions) -> float:
        # This is an empirical fit to measured times.
        return (3 + model.noises**2 / 6) * (2 if model.calculus else 1)

    def growth(self, weights: Sources, h: float) -> Polynomial:
        return runge_kutta.STABILITY_POLYNOMIAL

    def advance(self, dynamics: Dynamics, weights: Sources, state: State, step: Step) -> Proposal:
        dynamics.require_forward_derivatives()
        x, after = state["x"], {}
        move = expansion(dynamics, weights, x, step, self.banded)
        if self.banded:
            move = crossings.over_sharp(dynamics, x, move, step, weights.roughness)
        if not dynamics.is_additive:
            holds = edge.expansion_holds(dynamics, x, step) & linalg.all_finite(move)
            fallback = edge.euler_maruyama(dynamics, x, step, weights.fallback)
            parts = zip(move, fallback, strict=True)
            move = Move(*(linalg.choose(holds, a, b) for a, b in parts if a is not None))
            move = absorption.absorbed(dynamics, x, move, step)
            after["fallbacks"] = state["fallbacks"] + ~holds
        after["x"] = move.mean
        if self.banded:
            after["cov"], after["bias"] = move.carry(state["cov"], state["bias"])
        if self.sampled:
            error = move.carry_draw(state["sample"] - x, step.white, state["bias_normals"])
            after["sample"] = move.mean + error
        return Proposal(after)

    def transition(
        self, dynamics: Dynamics, _: Sources, x: Array, t: Array, h: Array
    ) -> tuple[Array, ...]:
        dynamics.require_forward_derivatives()
        E = jnp.eye(len(x))
        plain = Dynamics(dynamics.structure.plain, dynamics.params)
        return *moments.from_state(plain, x, t, h), E  # Nothing is inverted.

    def carry(
        self, dynamics: Dynamics, _: Sources, m: Vector, P: Matrix, t: Array, h: Array
    ) -> tuple[Vector, Matrix]:
        return moments.carry(dynamics, m, P, t, h)

    def transition_growth(self, weights: Sources, h: float) -> None:
        return None  # The step is split until it is stable.


def expansion(dynamics: Dynamics, weights: Sources, x: Vector, step: Step, banded: bool) -> Move:
    """Take one step by the expansion. Unless `banded`, only its mean is computed."""
    f, sigma = dynamics.stratonovich_drift, dynamics.diffusion
    h, W, H = step.h, step.B, step.I * (-1 / SQRT6)
    # With state noise a step that is not finite falls back. Without, it sits exactly on a kink.
    usable = finite_part if dynamics.is_additive else lambda A: A

    def F(x: Vector, t: Array) -> Vector:
        return h * f(x, t) + sigma(x, t) @ W

    def shift(x: Vector, t: Array, H: Vector) -> tuple[Vector, Vector]:
        if dynamics.is_additive:
            return x + sigma(x, t) @ H, 0.0 * x
        return flow(lambda x, t: sigma(x, t) @ H, x, t, t)

    a, e1 = shift(x, step.t, H)
    b, e2 = flow(F, a, step.t, step.t_next)
    y, e3 = shift(b, step.t_next, -H)
    u = 0.5 * (a + b), step.t + h / 2

    def with_each_noise(M: Function) -> Any:
        """Return [gᵢ, Mⱼ] at u, indexed by coordinate, j and i."""

        def one(unit: Vector) -> Matrix:
            return _bracket(lambda x, t: sigma(x, t) @ unit, 0.0, M)(*u)

        return linalg.over_columns(one, linalg.identity(W))

    rho, nonlinearity = _roughness(dynamics, a, b, u, step)
    trust = linalg.identity(x) - linalg.diagonal(
        entrywise(lambda r: jnp.maximum(2 * r - 1, 0), rho)
    )
    C = with_each_noise(_bracket(f, 1.0, sigma))
    d, m = sigma(*u).shape
    C = (trust @ usable(-0.5 * (C + C.swapaxes(1, 2))).reshape(d, m * m)).reshape(d, m, m)
    CH, pairs = C @ H, C.reshape(d, m * m)
    mean = y + h / 10 * (CH @ H) + h**2 / 30 * (pairs @ linalg.identity(W).reshape(m * m))
    if not banded:
        return Move(mean)

    K = usable(_bracket(F, h, _bracket(F, h, sigma))(*u))
    kinks = entrywise(lambda rho, n: rho**2 * n, rho, nonlinearity)
    Q = (
        weights.curvature * h**3 / 700 * gram(CH)
        + weights.curvature * 11 * h**4 / 25200 * gram(pairs)
        + weights.bending * h / 720 * gram(K)
        + weights.roughness * _KINK_VARIANCE * h**2 * linalg.diagonal(kinks)
    )
    if not dynamics.is_additive:
        A = with_each_noise(sigma)
        Q = (
            Q
            + weights.area * h / 5 * gram(A @ H)
            + weights.area * h**2 / 40 * gram(A.reshape(d, m * m))
        )
    if switches.jumps_of_noise_in_time(dynamics, x, step.t):
        Q = Q + weights.roughness * h / 6 * gram(_jump_in_time(sigma, u[0], step))
    M = 0.5 * usable(jacobian(F, *u))
    S, e = _exponential(M), (jnp.sqrt(weights.ode) * (e1 + e2 + e3))[:, None]
    # The second column of the bias points along the next order's error.
    return Move(mean, S @ S, sandwich(S, Q) + gram(e), linalg.hstack(e, 2.0 * (M @ e)))


def _exponential(M: Matrix) -> Matrix:
    """Sum the series of exp(M) up to M⁶. A shorter one shrinks a rotation, and fades the band."""
    E, M2 = linalg.identity(M), M @ M
    M3 = M2 @ M
    tail = E * (1 / 6) + M * (1 / 24) + M2 * (1 / 120) + M3 * (1 / 720)
    return E + M + 0.5 * M2 + M3 @ tail


def _jump_in_time(sigma: Function, x: Vector, step: Step) -> Matrix:
    """Return the change of the noise over the step that its slope in time does not explain."""
    steady = along(sigma, x, step.t + step.h / 2, 0.0 * x, step.h)
    return finite_part(sigma(x, step.t_next) - sigma(x, step.t) - steady)


def _bracket(V: Function, clock: Any, M: Function) -> Function:
    """Return [V, each column of M]. Time runs at the speed `clock` along V, and not along M."""
    return lambda x, t: along(M, x, t, V(x, t), clock) - jacobian(V, x, t) @ M(x, t)


def _roughness(
    dynamics: Dynamics, a: Vector, b: Vector, u: tuple[Vector, Array], step: Step
) -> tuple[Vector, Vector]:
    """Measure how badly f's derivatives predict it, across the step and along each noise.

    Returns ρ, and the squares of what the first derivative leaves out.
    """
    f, (x, t) = dynamics.stratonovich_drift, u
    here = f(x, t)

    def squares(*parts: Vector) -> Vector:
        first, *rest = (finite_part(entrywise(jnp.square, part)) for part in parts)
        return sum(rest, first)

    def probe(p: Vector, dt: Any, ahead: Vector, behind: Vector) -> list[Vector]:
        slope, bend = along(f, x, t, p, dt), 0.5 * twice_along(f, x, t, p, dt)
        up, down = ahead - here - slope, behind - here + slope
        return [squares(up, down), squares(up - bend, down - bend), squares(slope)]

    across = probe(0.5 * (b - a), step.h / 2, f(b, step.t_next), f(a, step.t))
    pushes = _PROBE * jnp.sqrt(step.h) * dynamics.diffusion(x, t)
    sideways = linalg.over_columns(lambda p: probe(p, 0.0, f(x + p, t), f(x - p, t)), pushes)
    N, R, linear = (one + linalg.row_sums(each) for one, each in zip(across, sideways, strict=True))
    total = R + N + _ROUNDING * (squares(here) + linear)
    return finite_part(entrywise(jnp.divide, R, total)), N
