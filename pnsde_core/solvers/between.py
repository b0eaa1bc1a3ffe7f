"""This module gives a solver's mean and band between its steps.

Inside a step the Brownian path strays from its parabola, by far more than a good solver errs at the
step's ends. Given the step's increment W and area H, those of its first share u are Gaussian. The
solver takes its own step over that share: once with their mean, and once with each of their 2m
directions moved by a standard deviation to either side. The moves give a slope and a bend, from
which the mean and the variance follow to second order.

It needs nothing of a solver but its step. This is the project's own addition, and docs/between.md
has the evidence.
"""

import dataclasses
import functools
import operator
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from pnsde_core.compiler.fusion import without_repeats
from pnsde_core.compiler.programs import compiled
from pnsde_core.engine.diagnostics.probe import in_batches
from pnsde_core.engine.dynamics import Dynamics, Structure
from pnsde_core.engine.noise import SQRT6, Parabolas
from pnsde_core.engine.randomness import slices
from pnsde_core.engine.record import Record
from pnsde_core.engine.scheme import AdaptiveScheme, Mode, Proposal, Scheme, Step
from pnsde_core.engine.state import State, Variable, initial_state
from pnsde_core.engine.tree.controller import STABLE
from pnsde_core.models.parameters import Params
from pnsde_core.models.sde import Functions
from pnsde_core.solvers.events.firings import started
from pnsde_core.solvers.problem import Problem
from pnsde_core.solvers.solver import args_of, method_of, scheme_of
from pnsde_core.solvers.tolerance.run import AdaptiveRecord

# A time within this share of a step from one of its ends, or within rounding, is that end.
_SAME_TIME = 1e-10
# Before this share of a step, earlier errors are carried as they are. A prior of a high order has
# so little variance there that EKF1 would take rounding for news of them.
_EARLY = 1e-3

# These are empirical. Larger ones need fewer calls, and more padding and memory.
_NUMBERS_IN_CALL, _FEWEST_ROWS, _MOST_ROWS = 2**12, 16, 512
_NUMBERS_IN_CHUNK = 2**18


class Belief(NamedTuple):
    """A belief is a mean, with a covariance in two parts."""

    mean: Float[np.ndarray, "paths times d"]
    own: Float[np.ndarray, "paths times d d"]  # The solver's, which a calibration scales.
    unseen: Float[np.ndarray, "paths times d d"]  # From the Brownian path inside the step.


class _Steps(NamedTuple):
    """These are the steps of some paths that share their times, and the states between them."""

    t: Float[np.ndarray, " steps+1"]
    x: Float[np.ndarray, "paths steps+1 d"]
    cov: Float[np.ndarray, "paths steps+1 d d"]
    noise: Parabolas
    scheme: Scheme
    # Takes the lengths of some steps and of a part of each, and returns the scheme's arguments.
    args: Callable[[np.ndarray, np.ndarray], Any]


def between(problem: Problem, record: Record, times: np.ndarray, **options: bool) -> Belief:
    """Return the belief at these times, on the problem's paths, which are the record's first.

    `options` are those of the record's scheme.
    """
    if isinstance(record, AdaptiveRecord):
        groups = _chosen_steps(problem, record)
    else:
        groups = _equal_steps(problem, record, len(times), options)
    structure, params = Structure.of(problem.model).plain, problem.model.params
    with np.errstate(all="ignore"):  # A lost path is NaN, and an unresolved one's band infinite.
        parts = [_at(structure, params, steps, times) for steps in groups]
    return Belief(*map(np.concatenate, zip(*parts, strict=True)))


def _equal_steps(
    problem: Problem, record: Record, times: int, options: dict[str, bool]
) -> Iterator[_Steps]:
    """Yield the paths in chunks, whose work takes little memory."""
    model, solver, x = problem.model, problem.solver, record.states["x"][: problem.paths]
    t, noise = np.linspace(model.t0, model.t1, problem.steps + 1), problem.forest().known
    cov = np.broadcast_to(record.states["cov"][: len(x)], (*x.shape, model.dimension))
    scheme = scheme_of(model, solver, **options)
    each_path = times * model.noises * model.dimension**2
    for rows in slices(0, len(x), max(1, _NUMBERS_IN_CHUNK // each_path)):
        yield _Steps(
            t, x[rows], cov[rows], noise.select(rows), scheme, lambda _, h: args_of(solver, h)
        )


def _chosen_steps(problem: Problem, record: AdaptiveRecord) -> Iterator[_Steps]:
    """Yield each path alone, as each has steps of its own."""
    forest, adaptive = problem.forest(), method_of(problem.solver).adaptive
    assert adaptive
    for path, takes_stiff in enumerate(record.controller.takes_stiff[: problem.paths].tolist()):
        walked = record.every_step(path)
        x = np.where((walked.t >= record.losses.at[path])[:, None], np.nan, walked.x)
        if problem.model.events:  # The first step begins after those that fire at the start.
            x[0] = started(problem.model, x[:1])["x"][0]
        noise = forest.select([path]).at(forest.end_to_end(walked.level[1:].astype(np.int64)))
        scheme = _AsTheWholeStep(adaptive(takes_stiff), takes_stiff)
        yield _Steps(walked.t, x[None], walked.state["cov"][None], noise, scheme, lambda h, _: h)


@dataclasses.dataclass(frozen=True)
class _AsTheWholeStep(Scheme):
    """This takes a part of a chosen step, of the same kind. Its `args` are the whole's length."""

    scheme: AdaptiveScheme
    takes_stiff: bool

    def variables(self, model: Functions) -> dict[str, Variable]:
        return self.scheme.variables(model)

    def advance(self, dynamics: Dynamics, h: Array, state: State, step: Step) -> Proposal:
        is_stiff = h * self.scheme.fastest_rate(dynamics, state["x"], step.t) > STABLE
        return self.scheme.advance(dynamics, Mode(is_stiff & self.takes_stiff, False), state, step)

    def growth(self, args: Array, h: float) -> None:
        return None


def _at(structure: Structure, params: Params, steps: _Steps, times: np.ndarray) -> Belief:
    """Return the belief of these paths, which is their own state at a time where a step ends."""
    t = steps.t
    k = (np.searchsorted(t, times) - 1).clip(0, len(t) - 2)
    near = np.maximum(_SAME_TIME * (t[k + 1] - t[k]), 4 * np.spacing(np.abs(t[[0, -1]]).max()))
    is_at_start = times - t[k] <= near
    is_inside = ~is_at_start & (t[k + 1] - times > near)
    # After a path's last step, this takes the state at which it was lost.
    end = np.where(is_at_start, k, k + 1)
    found = Belief(steps.x[:, end], steps.cov[:, end], np.zeros_like(steps.cov[:, end]))
    if is_inside.any():
        inside = _inside(structure, params, steps, k[is_inside], times[is_inside])
        for whole, part in zip(found, inside, strict=True):
            whole[:, is_inside] = part
    found.own[np.isnan(found.mean).any(axis=-1)] = np.nan
    return found


def _inside(
    structure: Structure, params: Params, steps: _Steps, k: np.ndarray, times: np.ndarray
) -> Belief:
    """Return the belief at times that lie inside the steps k."""
    t, h = steps.t[k], steps.t[k + 1] - steps.t[k]
    u, x, P = (times - t) / h, steps.x[:, k], steps.cov[:, k]
    whole = Parabolas(steps.noise.B[:, k], steps.noise.I[:, k])

    def advance(length: np.ndarray, P: np.ndarray, noise: Parabolas) -> list[np.ndarray]:
        step = Step(t, t + length, length, *noise, white=None)
        return _advance(structure, params, steps.scheme, steps.args(h, length), x, P, step)

    centre, moved = _first_share(whole, u[:, None], h[:, None])
    y, own = advance(u * h, P, centre)
    # These start from a known state. Mixture EKF1 would take a move for news of earlier errors,
    # with a slope that grows without bound as u falls to 0.
    (middle, *others), (added, *_) = advance(u * h, np.zeros(P.shape[2:]), moved)
    is_early = (u < _EARLY)[:, None]
    y, own = np.where(is_early, middle, y), np.where(is_early[..., None], P + added, own)
    up, down = np.split(np.array(others), 2)
    slope, bend = (up - down) / 2, (up + down) / 2 - middle
    unseen = _gram(slope) + 2 * _gram(bend)

    # A record leaves out the conditional solver's bias, and an audit may have widened its band.
    # So stretch the band by as much as it takes to meet the recorded one at the step's end.
    reached, recorded = (
        np.einsum("...ii->...i", each) for each in (advance(h, P, whole)[1], steps.cov[:, k + 1])
    )
    stretch = 1 + u[:, None] * (np.sqrt(np.where(reached > 0, recorded / reached, 1)) - 1)
    own = stretch[..., :, None] * own * stretch[..., None, :]

    mean = np.where(np.isnan(steps.x[:, k + 1]), np.nan, y + bend.sum(axis=0))
    is_unknown = np.isinf(recorded).any(axis=-1)[..., None, None]
    return Belief(mean, np.where(is_unknown, np.inf, own), unseen)


def _first_share(whole: Parabolas, u: np.ndarray, h: np.ndarray) -> tuple[Parabolas, Parabolas]:
    """Return the mean of the noise on each step's first share u, given that of the whole step.

    The second result has a new first axis: the mean again, the 2m moves up, and the same down.
    """
    W, H, v, E = whole.B, -whole.I / SQRT6, 1 - u, np.eye(whole.B.shape[-1])[:, None, None]
    mean = u * W + 6 * u * v * H, u**2 * H
    # The covariance is h [[uv (1 − 3uv), −u³v/2], [−u³v/2, u (1 − u³)/12]]. Its Cholesky factor:
    l00 = np.sqrt(h * u * v * (1 - 3 * u * v))
    l10, l11 = -h * u**3 * v / (2 * l00), h * u * v**2 / (np.sqrt(12) * l00)
    columns = np.vstack([l00 * E, 0 * l00 * E]), np.vstack([l10 * E, l11 * E])
    moved = [
        centre + np.vstack([0 * each[:1], each, -each])
        for centre, each in zip(mean, columns, strict=True)
    ]
    return Parabolas(mean[0], -SQRT6 * mean[1]), Parabolas(moved[0], -SQRT6 * moved[1])


def _gram(columns: Float[np.ndarray, "n *batch d"]) -> Float[np.ndarray, "*batch d d"]:
    return np.einsum("n...i,n...j->...ij", columns, columns)


def _advance(
    structure: Structure,
    params: Params,
    scheme: Scheme,
    args: Any,
    x: np.ndarray,
    P: np.ndarray,
    step: Step,
) -> list[np.ndarray]:
    """Take a step from each N(x, P), and return the means and covariances after it.

    The noise sets the shape of the batch, and all else is broadcast to that.
    """
    batch, d = step.B.shape[:-1], structure.dimension

    def rows(array: Any, *shape: int) -> np.ndarray:
        return np.broadcast_to(array, (*batch, *shape)).reshape(-1, *shape)

    B, I = (rows(part, structure.noises) for part in (step.B, step.I))
    step = Step(rows(step.t), rows(step.t_next), rows(step.h), B, I, white=None)
    # A figure needs only some thousands of these steps, so most of its wait is for compiling.
    program = functools.partial(compiled(_steps, structure, scheme, optimised=False), params)
    size = int(np.clip(_NUMBERS_IN_CALL // d**2, _FEWEST_ROWS, _MOST_ROWS))
    found = in_batches(
        program, rows(x, d), rows(P, d, d), step, jax.tree.map(rows, args), size=size
    )
    return [each.reshape(*batch, *each.shape[1:]) for each in found]


def _steps(structure: Structure, scheme: Scheme, params: Params, *rows: Any) -> tuple[Array, Array]:
    """Take one step for each row. This is the program that is compiled."""
    dynamics, variables = Dynamics(structure, params), scheme.variables(structure.functions)

    def one(x: Array, P: Array, step: Step, args: Any) -> tuple[Array, Array]:
        state = initial_state(variables, x, np.zeros) | {"cov": P}
        after = scheme.advance(dynamics, args, state, step._replace(white=0 * x))
        return operator.itemgetter("x", "cov")(after.state)

    return jax.vmap(without_repeats(one))(*rows)
