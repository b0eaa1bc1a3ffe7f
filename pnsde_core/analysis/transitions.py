"""This module computes transition densities and the mean over time, beside the reference's."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Float

from pnsde_core.analysis.cost import require_compilable
from pnsde_core.analysis.reference import Truth
from pnsde_core.cautions import Code, advised_step
from pnsde_core.engine.diagnostics import stability
from pnsde_core.engine.diagnostics.divergence import DivergenceError
from pnsde_core.engine.diagnostics.probe import probe
from pnsde_core.engine.randomness import Seed
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.solver import (
    Solver,
    equal_step_run,
    label,
    method_of,
    reference_for,
)
from pnsde_core.solvers.table import Spread
from pnsde_core.solvers.transition import checked_transition, longest_step, too_long

EULER_LEFT_OUT = Code("euler-density-left-out")
DRAWS_UNRESOLVED = Code("reference-draws-unresolved")
DENSITY_LEFT_OUT = Code("density-left-out")
JACOBIAN_HELPS = Code("jacobian-helps-density")  # The page Transition words this one.

# These set the reference draws. They are empirical: larger values are surer, and take longer.
CLOUD_SIZE = 2000
_STEPS_PER_DECAY = 16  # In the time scale of the fastest rate,
_FEWEST_STEPS, _MOST_STEPS = 64, 2048  # within these bounds.

# These are empirical too. They trade how much is drawn against how far it can be trusted.
_CLOUD_RESOLVES = 0.5  # The largest rate times the step of the reference draws.
_STABLE = 1.8  # A decay's rate times the step, a little within Euler–Maruyama's limit.
_ENOUGH_KEPT = 0.95  # Of the paths, for a solver's mean.

_ROUNDING = 1e-12  # As a share of a coordinate's size, or of its variance.


class Normal(NamedTuple):
    mean: Float[np.ndarray, " d"]
    cov: Float[np.ndarray, "d d"]


@dataclasses.dataclass(frozen=True, eq=False)
class Densities:
    """These are the solvers' laws after one step, and a cloud of reference draws to judge them."""

    names: tuple[str, ...]
    h: float
    cloud: Float[np.ndarray, "draws d"]
    laws: dict[Solver, Normal]
    euler: Normal | None  # Like the other laws, it is left out where it is unstable.
    stable_step: float  # On which all are stable and follow the model, as the cautions advise.
    cautions: list[str]

    def share_inside(self, law: Normal, coordinates: Sequence[int]) -> float:
        """Return the share of the draws that lie in the law's 95% interval or ellipse."""
        some = list(coordinates)
        cov, misses = law.cov[np.ix_(some, some)], (self.cloud - law.mean)[:, some]
        # A direction with no variance holds only what lies on it, to rounding.
        floor = np.diag((_ROUNDING * np.abs(self.cloud[:, some]).max(axis=0)) ** 2 + 1e-300)
        scaled = np.linalg.solve(cov + floor + _ROUNDING * np.diag(np.diag(cov)), misses.T).T
        return float(
            np.mean(np.einsum("ni,ni->n", misses, scaled) < scipy.special.chdtri(len(some), 0.05))
        )

    def moments(self) -> pd.DataFrame:
        """Return each law's mean and variance, in a row for each coordinate and law."""
        laws = {
            "Reference draws": Normal(self.cloud.mean(0), np.atleast_2d(np.cov(self.cloud.T))),
            **{label(solver): law for solver, law in self.laws.items()},
        }
        if self.euler:
            laws[label("euler-maruyama")] = self.euler
        return pd.DataFrame(
            {"coordinate": name, "law": title, "mean": law.mean[i], "variance": law.cov[i, i]}
            for i, name in enumerate(self.names)
            for title, law in laws.items()
        )


class Means(NamedTuple):
    """These are the means over many paths, of the reference and of the solvers that kept enough."""

    names: tuple[str, ...]
    t: np.ndarray
    paths: int
    reference: Float[np.ndarray, "times d"]
    solvers: dict[Solver, Float[np.ndarray, "times d"]]
    cautions: list[str]


def densities(
    model: SDE, solvers: Sequence[Solver], x: np.ndarray, t: float, h: float, seed: Seed
) -> Densities:
    """Return the law of one step of length h from x at time t, for each solver and in truth."""
    if not model.t0 <= t <= model.t1 - h * (1 - 1e-9):
        raise ValueError(
            f"A step of {h:g} from t = {t:g} leaves the time span. "
            f"Choose a time from {model.t0:g} to {model.t1 - h:g}."
        )
    require_compilable(model, reference_for(model))
    laws, cautions = _laws(model, solvers, x, t, h)
    here = probe(model, x[None], np.array([t]))
    sigma = here.diffusion[0]
    euler: Normal | None = Normal(x + h * here.drift[0], h * sigma @ sigma.T)
    rate = here.fastest_rate
    limits = [_STABLE / max(rate, 1e-300), *(longest_step(solver, rate) for solver in solvers)]
    growth_at = equal_step_run(model, "euler-maruyama", 1).growth_at
    if unstable := stability.in_one_step(model, growth_at, x[None], np.array([t]), h):
        euler = None
        cautions.append(
            EULER_LEFT_OUT.caution(
                "Euler–Maruyama is left out: it is stable only below "
                f"h = {unstable.stable_step:.2g}.",
                step=unstable.stable_step,
            )
        )
    steps = int(np.clip(_STEPS_PER_DECAY * rate * h, _FEWEST_STEPS, _MOST_STEPS))
    if rate * h > _CLOUD_RESOLVES * steps:
        cautions.append(
            DRAWS_UNRESOLVED.caution(
                f"The reference draws cannot be trusted: {steps:,} steps are too few for them over "
                "so long a step. Shorten it."
            )
        )
    starts = np.tile(x, (CLOUD_SIZE, 1))
    run = equal_step_run(
        model.with_span(t, t + h), reference_for(model), steps, keep=np.array([steps]), x0=starts
    )
    record = run.run(CLOUD_SIZE, seed=seed)
    losses = record.losses
    if losses.mostly_lost:
        raise DivergenceError(losses.cautions("the reference")[0])
    cautions += losses.cautions("the reference")
    cloud = record.states["x"][~losses.lost, 0]
    return Densities(
        model.names, h, cloud, laws, euler, min(*limits, advised_step(cautions)), cautions
    )


def _laws(
    model: SDE, solvers: Sequence[Solver], x: np.ndarray, t: float, h: float
) -> tuple[dict[Solver, Normal], list[str]]:
    """Return the densities that are sound, and say why the others are not."""
    laws: dict[Solver, Normal] = {}
    cautions: list[str] = []
    caution: str | None
    for solver in solvers:
        try:
            mean, cov, caution = checked_transition(model, solver, x, t, h)
        except ValueError as error:
            if solver == solvers[0]:
                raise
            caution = str(error)
        if caution:
            text = f"The density of {label(solver)} is left out. {caution}"
            cautions.append(DENSITY_LEFT_OUT.caution(text, step=advised_step([caution])))
            continue
        laws[solver] = Normal(np.asarray(mean), np.asarray(cov))
        # It is still drawn, as the draws show how far off it is.
        if inexact := too_long(model, solver, x, t, h):
            cautions.append(inexact.about(label(solver)))
    return laws, cautions


def means_over_time(truth: Truth, solver: Solver) -> Means:
    """Return the solver's mean, and marginalised EKF1's in both variants if it is a filter."""
    truth.require_survivors()
    pair = (
        dataclasses.replace(solver, linearisation="ekf1", variant=variant)
        for variant in ("paper", "drift_only")
        if method_of(solver).is_filter
    )
    means, cautions = {}, truth.cautions()
    for contender in dict.fromkeys([solver, *pair]):
        run = truth.solve(contender)
        solution = run.solution
        cautions += run.cautions(label(contender))
        kept = truth.survivors(solution)
        # The paths that a solver loses are not typical, so a mean without many is biased.
        if kept.sum() >= _ENOUGH_KEPT * (~truth.losses.lost).sum() and not run.instability:
            carried = method_of(contender).spread is Spread.CARRIED
            means[contender] = (solution.mean if carried else solution.sample)[kept].mean(axis=0)
    reference = truth.paths[~truth.losses.lost].mean(axis=0)
    return Means(truth.model.names, truth.t, len(truth.paths), reference, means, cautions)
