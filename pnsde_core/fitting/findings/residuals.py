"""What the one-step residuals say about a model. Under a right one they are independent N(0, 1)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy  # Its subpackages load on first use, and stats takes most of a second.

from pnsde_core.findings import NOTHING, Finding

FEWEST = 20

SIGNIFICANT = 0.002  # For each of the five tests, so that a right model has a 1% chance of one.
_GROUPS, _LAGS = 4, 20


class _Test(NamedTuple):
    p: float
    is_large: bool  # A long series makes any trifle significant.
    words: str
    advice: str
    value: float


def autocorrelation(z: np.ndarray) -> np.ndarray:
    """At lags 1, 2, …, counted in the values that are present. For the test and for the chart."""
    centred, lags = z - z.mean(), np.clip(len(z) // 5, 1, _LAGS)
    products = [centred[lag:] @ centred[:-lag] for lag in range(1, lags + 1)]
    return np.array(products) / (centred @ centred or 1)


def findings(residuals: pd.DataFrame, levels: pd.DataFrame) -> list[Finding]:
    """`levels` are the predictions that the residuals belong to."""
    present = {name: z.notna() for name, z in residuals.items() if z.count() >= FEWEST}
    columns = {
        n: (residuals[n][at].to_numpy(), levels[n][at].to_numpy()) for n, at in present.items()
    }
    if not columns:
        reason = f"Not judged, as no column has {FEWEST} residuals."
        return [Finding(topic, "skipped", reason, "Use a longer series.") for topic in _TESTS]
    return [
        _finding(topic, {name: test(*column) for name, column in columns.items()})
        for topic, test in _TESTS.items()
    ]


def _finding(topic: str, tests: dict[str, _Test]) -> Finding:
    failed = {name: t for name, t in tests.items() if not t.p > SIGNIFICANT / len(tests)}
    summary = " ".join(f"For {name}, {test.words}." for name, test in (failed or tests).items())
    measured = {name: {"value": float(t.value), "p": float(t.p)} for name, t in tests.items()}
    if not failed:
        return Finding(topic, "pass", f"{summary} That is within chance.", NOTHING, measured)
    worst = min(failed.values(), key=lambda test: (not test.is_large, test.p))
    if not worst.is_large:
        return Finding(topic, "note", f"{summary} That is real, but slight.", NOTHING, measured)
    return Finding(topic, "warning", summary, worst.advice, measured)


def _mean(z: np.ndarray, _: np.ndarray) -> _Test:
    mean = z.mean()
    return _Test(
        2 * scipy.stats.norm.sf(abs(mean) * len(z) ** 0.5 / max(z.std(), 1)),
        abs(mean) > 0.05,
        f"the residuals' mean is {round(mean, 3) + 0:g}, where 0 is expected",
        f"The data keep {'above' if mean > 0 else 'below'} the predictions. Free or add a constant "
        "in the drift, such as a long-run level or a trend.",
        mean,
    )


def _spread(z: np.ndarray, _: np.ndarray) -> _Test:
    spread, law = np.sqrt(np.mean(z**2)), scipy.stats.chi2(len(z))
    return _Test(
        2 * min(law.cdf(z @ z), law.sf(z @ z)),
        not 0.95 < spread < 1.05,
        f"the residuals' spread is {spread:.3g}, where 1 is expected",
        f"The model has too {'little' if spread > 1 else 'much'} noise for these data. Free the "
        "size of its noise, and check the unit of time and the observation noise.",
        spread,
    )


def _tails(z: np.ndarray, _: np.ndarray) -> _Test:
    varies = z.std() > 1e-9 * np.abs(z).max()
    kurtosis = scipy.stats.kurtosis(z, fisher=False) if varies else 1.0
    return _Test(
        scipy.stats.kurtosistest(z, alternative="greater").pvalue if varies else 1.0,
        kurtosis > 3.5,
        f"the residuals' kurtosis is {kurtosis:.3g}, where 3 is expected, and the largest is "
        f"{np.abs(z).max():.3g}",
        "Large moves are too common. Look for wrong values or jumps, or let the noise depend on "
        "the state. In a nonlinear model, long gaps between rows do this too.",
        kurtosis,
    )


def _memory(z: np.ndarray, _: np.ndarray) -> _Test:
    """Ljung and Box's test."""
    n, rho = len(z), autocorrelation(z)
    lags = np.arange(1, len(rho) + 1)
    worst = np.abs(rho).argmax()
    return _Test(
        scipy.stats.chi2.sf(n * (n + 2) * np.sum(rho**2 / (n - lags)), len(lags)),
        abs(rho[worst]) > 0.05,
        f"the residuals' largest autocorrelation is {rho[worst]:.2g}, at lag {lags[worst]}",
        "One error is undone by the next, as with errors of measurement. Fit observation noise."
        if worst == 0 and rho[0] < 0
        else "Errors persist, so the drift misses something: a term, a season or a hidden "
        "coordinate. Averages over a period do this too, as do series that differ in a parameter.",
        rho[worst],
    )


def _level(z: np.ndarray, level: np.ndarray) -> _Test:
    """Brown and Forsythe's test, on the quarters of the predicted level."""
    groups = np.array_split(z[np.argsort(level, kind="stable")], _GROUPS)
    spreads = np.array([group.std() for group in groups])
    with np.errstate(all="ignore"):
        p, ratio = scipy.stats.levene(*groups).pvalue, spreads.max() / spreads.min()
    return _Test(
        np.nan_to_num(p, nan=1.0),
        ratio > 1.15,
        "the residuals' spread is "
        + ", ".join(f"{spread:.2g}" for spread in spreads)
        + " in the four quarters of its level, from low to high",
        f"The noise should {'grow' if spreads[-1] > spreads[0] else 'shrink'} with the level more "
        "than it does in this model. Try another power of the state in it, as in σ x^γ dW.",
        ratio,
    )


_TESTS: dict[str, Callable[[np.ndarray, np.ndarray], _Test]] = {
    "mean": _mean,
    "spread": _spread,
    "level": _level,
    "autocorrelation": _memory,
    "tails": _tails,
}
