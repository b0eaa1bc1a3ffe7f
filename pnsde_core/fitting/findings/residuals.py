"""This module tests a fit's one-step residuals, which a right model makes independent N(0, 1)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy  # Its subpackages load on first use, and stats takes most of a second.

from pnsde_core.findings import NOTHING, Finding

SIGNIFICANT = 0.002  # This is for each of five tests, so a right model fails one 1% of the time.

# These are empirical. They trade the power of the tests against the accuracy of their p-values.
MIN_RESIDUALS = 20
_GROUPS = 4  # The spread is compared among the quarters of the predicted level.
_MAX_LAG, _VALUES_PER_LAG = 20, 5

# A significant departure is a warning only past these sizes. They are empirical, and trade warning
# of trifles in a long series against passing over a real flaw.
_LARGE_MEAN = 0.05
_LEAST_SPREAD, _MOST_SPREAD = 0.95, 1.05
_LARGE_KURTOSIS = 3.5
_LARGE_AUTOCORRELATION = 0.05
_LARGE_SPREAD_RATIO = 1.15

_CONSTANT = 1e-9  # Residuals that vary by less than this share of their size differ by rounding.


class _Outcome(NamedTuple):
    """An outcome is what one test found in one column, and the advice in case it failed."""

    p: float
    is_large: bool  # Size counts too, as a long series makes any trifle significant.
    description: str
    advice: str
    value: float


def autocorrelation(z: np.ndarray) -> np.ndarray:
    """Return the autocorrelation at lags 1, 2, …, counted in the values that are present.

    The test and the chart both use it, so that they agree.
    """
    centred, lags = z - z.mean(), np.clip(len(z) // _VALUES_PER_LAG, 1, _MAX_LAG)
    products = [centred[lag:] @ centred[:-lag] for lag in range(1, lags + 1)]
    return np.array(products) / (centred @ centred or 1)


def findings(residuals: pd.DataFrame, levels: pd.DataFrame) -> list[Finding]:
    """Return a finding for each test. `levels` are the predictions that the residuals belong to."""
    present = {name: z.notna() for name, z in residuals.items() if z.count() >= MIN_RESIDUALS}
    columns = {
        n: (residuals[n][at].to_numpy(), levels[n][at].to_numpy()) for n, at in present.items()
    }
    if not columns:
        reason = f"Not judged, as no column has {MIN_RESIDUALS} residuals."
        return [Finding(topic, "skipped", reason, "Use a longer series.") for topic in _TESTS]
    return [
        _finding(topic, {name: test(*column) for name, column in columns.items()})
        for topic, test in _TESTS.items()
    ]


def _finding(topic: str, tests: dict[str, _Outcome]) -> Finding:
    """Combine one test's outcomes in all the columns, with Bonferroni's correction."""
    failed = {name: t for name, t in tests.items() if not t.p > SIGNIFICANT / len(tests)}
    summary = " ".join(
        f"For {name}, {test.description}." for name, test in (failed or tests).items()
    )
    measured = {name: {"value": float(t.value), "p": float(t.p)} for name, t in tests.items()}
    if not failed:
        return Finding(topic, "pass", f"{summary} That is within chance.", NOTHING, measured)
    worst = min(failed.values(), key=lambda test: (not test.is_large, test.p))
    if not worst.is_large:
        return Finding(topic, "note", f"{summary} That is real, but slight.", NOTHING, measured)
    return Finding(topic, "warning", summary, worst.advice, measured)


def _mean(z: np.ndarray, _: np.ndarray) -> _Outcome:
    """Test that the residuals' mean is 0."""
    mean = z.mean()
    return _Outcome(
        2 * scipy.stats.norm.sf(abs(mean) * len(z) ** 0.5 / max(z.std(), 1)),
        abs(mean) > _LARGE_MEAN,
        f"the residuals' mean is {round(mean, 3) + 0:g}, where 0 is expected",
        f"The data keep {'above' if mean > 0 else 'below'} the predictions. Free or add a constant "
        "in the drift, such as a long-run level or a trend.",
        mean,
    )


def _spread(z: np.ndarray, _: np.ndarray) -> _Outcome:
    """Test that the residuals' mean square is 1."""
    spread, law = np.sqrt(np.mean(z**2)), scipy.stats.chi2(len(z))
    return _Outcome(
        2 * min(law.cdf(z @ z), law.sf(z @ z)),
        not _LEAST_SPREAD < spread < _MOST_SPREAD,
        f"the residuals' spread is {spread:.3g}, where 1 is expected",
        f"The model has too {'little' if spread > 1 else 'much'} noise for these data. Free the "
        "size of its noise, and check the unit of time and the observation noise.",
        spread,
    )


def _tails(z: np.ndarray, _: np.ndarray) -> _Outcome:
    """Test that the residuals' kurtosis is no greater than a normal law's."""
    varies = z.std() > _CONSTANT * np.abs(z).max()
    kurtosis = scipy.stats.kurtosis(z, fisher=False) if varies else 1.0
    return _Outcome(
        scipy.stats.kurtosistest(z, alternative="greater").pvalue if varies else 1.0,
        kurtosis > _LARGE_KURTOSIS,
        f"the residuals' kurtosis is {kurtosis:.3g}, where 3 is expected, and the largest is "
        f"{np.abs(z).max():.3g}",
        "Large moves are too common. Look for wrong values or jumps, or let the noise depend on "
        "the state. In a nonlinear model, long gaps between rows do this too.",
        kurtosis,
    )


def _independence(z: np.ndarray, _: np.ndarray) -> _Outcome:
    """Test that the residuals are uncorrelated, as Ljung and Box do."""
    n, rho = len(z), autocorrelation(z)
    lags = np.arange(1, len(rho) + 1)
    worst = np.abs(rho).argmax()
    return _Outcome(
        scipy.stats.chi2.sf(n * (n + 2) * np.sum(rho**2 / (n - lags)), len(lags)),
        abs(rho[worst]) > _LARGE_AUTOCORRELATION,
        f"the residuals' largest autocorrelation is {rho[worst]:.2g}, at lag {lags[worst]}",
        "One error is undone by the next, as with errors of measurement. Fit observation noise."
        if worst == 0 and rho[0] < 0
        else "Errors persist, so the drift misses something: a term, a season or a hidden "
        "coordinate. Averages over a period do this too, as do series that differ in a parameter.",
        rho[worst],
    )


def _level(z: np.ndarray, level: np.ndarray) -> _Outcome:
    """Test that the spread is the same at every predicted level, as Brown and Forsythe do."""
    groups = np.array_split(z[np.argsort(level, kind="stable")], _GROUPS)
    spreads = np.array([group.std() for group in groups])
    with np.errstate(all="ignore"):
        p, ratio = scipy.stats.levene(*groups).pvalue, spreads.max() / spreads.min()
    return _Outcome(
        np.nan_to_num(p, nan=1.0),
        ratio > _LARGE_SPREAD_RATIO,
        "the residuals' spread is "
        + ", ".join(f"{spread:.2g}" for spread in spreads)
        + " in the four quarters of its level, from low to high",
        f"The noise should {'grow' if spreads[-1] > spreads[0] else 'shrink'} with the level more "
        "than it does in this model. Try another power of the state in it, as in σ x^γ dW.",
        ratio,
    )


_TESTS: dict[str, Callable[[np.ndarray, np.ndarray], _Outcome]] = {
    "mean": _mean,
    "spread": _spread,
    "level": _level,
    "autocorrelation": _independence,
    "tails": _tails,
}
