"""Transition densities and the mean over time, beside the reference's."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Float

from pnsde_core.analysis.limits import require_compilable
from pnsde_core.analysis.reference.truth import Truth
from pnsde_core.engine.diagnostics import stability
from pnsde_core.engine.diagnostics.divergence import DivergenceError
from pnsde_core.engine.diagnostics.probe import probe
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

CLOUD_SIZE = 2000

_ENOUGH_KEPT = 0.95
_STABLE = 1.8  # A decay's rate times the step, a little within Euler–Maruyama's limit.
_CLOUD_RESOLVES = 0.5  # A rate times the step of the reference draws. Empirical.


class Normal(NamedTuple):
    mean: Float[np.ndarray, " d"]
    cov: Float[np.ndarray, "d d"]


@dataclasses.dataclass(frozen=True, eq=False)
class Densities:
    names: tuple[str, ...]
    h: float
    cloud: Float[np.ndarray, "draws d"]
    laws: dict[Solver, Normal]
    euler: Normal | None  # Like the other laws, it is left out where it is unstable.
    stable_step: float  # On which all of them are stable, and the filters follow the model.
    cautions: list[str]

    def share_inside(self, law: Normal, coordinates: Sequence[int]) -> float:
        """Of the draws, in the law's 95% interval or ellipse."""
        some = list(coordinates)
        cov, misses = law.cov[np.ix_(some, some)], (self.cloud - law.mean)[:, some]
        # A direction with no variance holds only what lies on it, to rounding.
        floor = np.diag((1e-12 * np.abs(self.cloud[:, some]).max(axis=0)) ** 2 + 1e-300)
        scaled = np.linalg.solve(cov + floor + 1e-12 * np.diag(np.diag(cov)), misses.T).T
        return float(
            np.mean(np.einsum("ni,ni->n", misses, scaled) < scipy.special.chdtri(len(some), 0.05))
        )

    def moments(self) -> pd.DataFrame:
        laws = {
            "Reference draws": Normal(self.cloud.mean(0), np.atleast_2d(np.cov(self.cloud.T))),
            **{label(solver): law for solver, law in self.laws.items()},
            **({label("euler-maruyama"): self.euler} if self.euler else {}),
        }
        return pd.DataFrame(
            {"coordinate": name, "law": title, "mean": law.mean[i], "variance": law.cov[i, i]}
            for i, name in enumerate(self.names)
            for title, law in laws.items()
        )


class Means(NamedTuple):
    names: tuple[str, ...]
    t: np.ndarray
    paths: int
    reference: Float[np.ndarray, "times d"]
    solvers: dict[Solver, Float[np.ndarray, "times d"]]
    cautions: list[str]


def densities(
    model: SDE, solvers: Sequence[Solver], x: np.ndarray, t: float, h: float, seed: int
) -> Densities:
    if not model.t0 <= t <= model.t1 - h * (1 - 1e-9):
        raise ValueError(
            f"A step of {h:g} from t = {t:g} leaves the time span. "
            f"Choose a time from {model.t0:g} to {model.t1 - h:g}."
        )
    require_compilable(model, reference_for(model))
    laws, warnings = _laws(model, solvers, x, t, h)
    here = probe(model, x[None], np.array([t]))
    sigma = here.diffusion[0]
    euler: Normal | None = Normal(x + h * here.drift[0], h * sigma @ sigma.T)
    rate = here.fastest_rate
    limits = [_STABLE / max(rate, 1e-300), *(longest_step(solver, rate) for solver in solvers)]
    growth = equal_step_run(model, "euler-maruyama", 1).growth
    if unstable := stability.in_one_step(model, growth, x[None], np.array([t]), h):
        euler = None
        limits.append(unstable.stable_step)
        warnings.append(
            f"Euler–Maruyama is left out: it is stable only below h = {unstable.stable_step:.2g}."
        )
    steps = int(np.clip(16 * rate * h, 64, 2048))
    if rate * h > _CLOUD_RESOLVES * steps:
        warnings.append(
            f"The reference draws cannot be trusted: {steps:,} steps are too few for them over so "
            "long a step. Shorten it."
        )
    starts = np.tile(x, (CLOUD_SIZE, 1))
    march = equal_step_run(
        model.with_span(t, t + h), reference_for(model), steps, keep=np.array([steps]), x0=starts
    )
    record = march.run(CLOUD_SIZE, seed=seed)
    losses = record.losses
    cautions = losses.cautions("the reference")
    if losses.mostly_lost:
        raise DivergenceError(cautions[0])
    cloud = record.states["x"][~losses.lost, 0]
    return Densities(model.names, h, cloud, laws, euler, min(limits), warnings + cautions)


def _laws(
    model: SDE, solvers: Sequence[Solver], x: np.ndarray, t: float, h: float
) -> tuple[dict[Solver, Normal], list[str]]:
    """The densities that are sound, and why the others are not."""
    laws: dict[Solver, Normal] = {}
    cautions = []
    for solver in solvers:
        try:
            mean, cov, caution = checked_transition(model, solver, x, t, h)
        except ValueError as error:
            if solver == solvers[0]:
                raise
            caution = str(error)
        if caution:
            cautions.append(f"The density of {label(solver)} is left out. {caution}")
            continue
        laws[solver] = Normal(np.asarray(mean), np.asarray(cov))
        # It is still drawn, as the draws show how far off it is.
        if caution := too_long(model, solver, x, t, h):
            cautions.append(f"In {label(solver)}: {caution}")
    return laws, cautions


def means_over_time(truth: Truth, solver: Solver) -> Means:
    """The solver's mean, and marginalised EKF1's in both variants if it is a filter."""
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
