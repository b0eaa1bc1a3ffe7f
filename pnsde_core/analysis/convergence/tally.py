"""This module keeps running sums of a solver's errors, so that paths need not be kept."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from pnsde_core.analysis.convergence import power_laws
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
    fallbacks: Mean

    @classmethod
    def of(cls, solver: Ends, reference: Ends, fallbacks: Float[np.ndarray, " paths"]) -> "Tally":
        both = np.isfinite(solver[:, 1] + reference[:, 1]).all(axis=1)
        solver, reference = solver[both], reference[both]
        strong = np.linalg.norm(solver - reference, axis=2)
        weak = _second_moments(solver[:, 1]) - _second_moments(reference[:, 1])
        errors = Mean.of(strong[:, :1]), Mean.of(strong[:, 1:]), Mean.of(weak)
        return cls(errors, Mean.of(np.abs(reference[:, 1])), Mean.of(fallbacks[both, None]))

    def __add__(self, other: "Tally") -> "Tally":
        errors = tuple(a + b for a, b in zip(self.errors, other.errors, strict=True))
        return Tally(errors, self.size + other.size, self.fallbacks + other.fallbacks)

    def row(self, solver: str, measure: str, steps: int, span: float, paths: int) -> dict[str, Any]:
        """Return one measure as a row of `Study.errors`."""
        mean = self.errors[MEASURES.index(measure)]
        diverged, scale = paths - mean.count, self.size.norm ** (2 if measure == "weak" else 1)
        return {
            "solver": solver,
            "measure": measure,
            "steps": steps,
            "h": span / steps,
            "error": mean.norm,
            "standard_error": mean.standard_error,
            "diverged": diverged,
            "status": power_laws.status(mean.norm, mean.standard_error, diverged / paths, scale),
            "fallback_share": self.fallbacks.norm / steps,
        }


class Measured(NamedTuple):
    """These are rows for a study's table of errors, and what is known of their reference."""

    errors: pd.DataFrame
    reference_steps: int
    reference_error: float
    reference_diverged: int
    cautions: list[Caution]


def _second_moments(x: Float[np.ndarray, "paths d"]) -> Float[np.ndarray, "paths d*d"]:
    return (x[:, :, None] * x[:, None, :]).reshape(len(x), x.shape[1] ** 2)


def reference_failed(losses: Losses) -> DivergenceError:
    """Return the error that ends a study whose reference has lost too many paths."""
    return DivergenceError(joined(["The reference failed.", losses.message() or ""]))
