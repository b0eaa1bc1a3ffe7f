"""This module keeps running sums of a solver's errors, so that paths need not be kept."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from pnsde_core.analysis.convergence import power_laws
from pnsde_core.analysis.convergence.weak import Observable, require_finite
from pnsde_core.cautions import Caution
from pnsde_core.engine.diagnostics.divergence import DivergenceError, Losses
from pnsde_core.findings import joined

MEASURES = ("strong local", "strong global", "weak")

Ends = Float[np.ndarray, "paths 2 d"]  # The states after one step and at t1.


@dataclasses.dataclass(frozen=True)
class Mean:
    """A mean of random vectors is kept as their count, their sum and the sum of their squares."""

    count: int
    total: np.ndarray
    squares: np.ndarray

    @classmethod
    def of(cls, values: Float[np.ndarray, "paths n"]) -> "Mean":
        return cls(len(values), values.sum(axis=0), (values**2).sum(axis=0))

    def __add__(self, other: "Mean") -> "Mean":
        return Mean(
            self.count + other.count, self.total + other.total, self.squares + other.squares
        )

    @property
    def norm(self) -> float:
        return float(np.linalg.norm(self.total)) / self.count if self.count else np.nan

    @property
    def standard_error(self) -> float:
        """This is the typical length of the Monte Carlo error in the mean vector."""
        if self.count < 2:
            return np.nan
        scatter = np.sum(self.squares - self.total**2 / self.count)
        return float(np.sqrt(max(scatter, 0) / (self.count * (self.count - 1))))


@dataclasses.dataclass(frozen=True)
class Tally:
    """A tally holds each measure's mean, over the paths that both solver and reference kept."""

    errors: tuple[Mean, ...]
    size: Mean  # Of the reference at t1.
    weak_size: Mean  # Of the function of it whose mean gives the weak error.
    fallbacks: Mean

    @classmethod
    def of(
        cls, solver: Ends, reference: Ends, fallbacks: Float[np.ndarray, " paths"], weak: Observable
    ) -> "Tally":
        both = np.isfinite(solver[:, 1] + reference[:, 1]).all(axis=1)
        found, true = (_observed(weak, ends[:, 1], both) for ends in (solver, reference))
        solver, reference = solver[both], reference[both]
        require_finite(true, reference[:, 1])
        strong = np.linalg.norm(solver - reference, axis=2)
        gaps = np.where(np.isfinite(found), found - true, np.nan)
        errors = Mean.of(strong[:, :1]), Mean.of(strong[:, 1:]), Mean.of(gaps)
        sizes = Mean.of(np.abs(reference[:, 1])), Mean.of(np.abs(true))
        return cls(errors, *sizes, Mean.of(fallbacks[both, None]))

    def __add__(self, other: "Tally") -> "Tally":
        errors = tuple(a + b for a, b in zip(self.errors, other.errors, strict=True))
        sizes = self.size + other.size, self.weak_size + other.weak_size
        return Tally(errors, *sizes, self.fallbacks + other.fallbacks)

    def row(self, solver: str, measure: str, steps: int, span: float, paths: int) -> dict[str, Any]:
        """Return one measure as a row of `Study.errors`."""
        mean = self.errors[MEASURES.index(measure)]
        diverged = paths - mean.count
        return {
            "solver": solver,
            "measure": measure,
            "steps": steps,
            "h": span / steps,
            "error": mean.norm,
            "standard_error": mean.standard_error,
            "diverged": diverged,
            "status": self._status(measure, diverged / paths),
            "fallback_share": self.fallbacks.norm / steps,
        }

    def _status(self, measure: str, diverged_share: float) -> str:
        mean = self.errors[MEASURES.index(measure)]
        scale = self.weak_size.norm if measure == "weak" else self.size.norm
        status = power_laws.status(mean.norm, mean.standard_error, diverged_share, scale)
        if measure != "weak" or status == power_laws.DIVERGED:
            return status
        if self._status("strong global", diverged_share) == power_laws.ROUNDING:
            return power_laws.ROUNDING
        # An indicator can agree on every path that was drawn, though the solver is not exact.
        return status if mean.squares.any() else power_laws.IN_THE_NOISE


class Measured(NamedTuple):
    """These are rows for a study's table of errors, and what is known of their reference."""

    errors: pd.DataFrame
    reference_steps: int
    reference_error: float
    reference_diverged: int
    cautions: list[Caution]
    caveats: tuple[Caution, ...] = ()  # These are about the solvers, or the model's events.


def _observed(weak: Observable, x: Float[np.ndarray, "paths d"], kept: np.ndarray) -> np.ndarray:
    """Return the function's values on the kept paths. It never sees a lost one."""
    if not kept.any():
        return np.empty((0, 1))
    # A kept path stands in for each lost one, as JAX would compile again for each new shape.
    return weak(np.where(kept[:, None], x, x[kept.argmax()]))[kept]


def reference_failed(losses: Losses) -> DivergenceError:
    """Return the error that ends a study whose reference has lost too many paths."""
    return DivergenceError(joined(["The reference failed.", losses.message() or ""]))
