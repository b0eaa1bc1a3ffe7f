"""This module times reading a table and fitting a model, and tests the fit's intervals."""

import contextlib
import io
import time
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

import pnsde_core as pn
from pnsde_core.series.examples import EXAMPLES
from tests.fitting.series import WELL, double_wells

FREE = ["kappa", "theta", "sigma"]
CIR = pn.load_model("cox-ingersoll-ross")


def fit_time() -> pd.DataFrame:
    """Time a fit of three parameters, and the reading of its table, for more and more rows.

    The fit starts from values that are five times too large.
    """
    start = CIR.with_params(**{name: 5 * CIR.params[name] for name in FREE})
    rows: list[dict[str, float]] = []
    for count in (500, 500, 5000, 50_000, 200_000):
        data = _exact_draw(count, seed=0)
        text = data.to_csv(index_label="t")
        fitting = _median_seconds(
            lambda data=data: pn.fit(start, data, FREE), repeats=3 if rows else 1
        )
        reading = _median_seconds(lambda text=text: pn.read_series(io.StringIO(text)), repeats=1)
        rows.append({"rows": count, "compiles": not rows, "fit (s)": fitting, "read (s)": reading})
    return pd.DataFrame(rows)


def interval_coverage() -> pd.DataFrame:
    """Measure how often each parameter's 95% interval contains its true value.

    The data are exact draws of the square-root process, for which the likelihood is not exact.
    """
    fits = [pn.fit(CIR, _exact_draw(500, seed), FREE) for seed in range(400)]
    estimate, error = np.array([fit.estimates for fit in fits]).T
    covered = np.abs(estimate.T - [CIR.params[name] for name in FREE]) < 1.96 * error.T
    warned = np.mean([not fit.passed for fit in fits])
    return pd.DataFrame([dict(zip(FREE, covered.mean(axis=0), strict=True)) | {"warned": warned}])


def lynx_and_hare() -> pd.DataFrame:
    """Measure the processor time to fit six parameters to the lynx and hare data.

    The fit starts from the built-in values. Run this benchmark first, so that its time includes
    compiling.
    """
    model, data = pn.load_model("lotka-volterra"), pn.read_series(EXAMPLES["lynx-hare"])
    started = time.process_time()
    fit = pn.fit(model, data, list(model.params), columns={"x": "hare", "y": "lynx"})
    seconds = time.process_time() - started
    return pd.DataFrame([{"processor (s)": seconds, "log-likelihood": fit.log_likelihood}])


def bias_and_correction() -> pd.DataFrame:
    """Compare plain and bias-corrected fits, by their medians and their intervals' coverage.

    The data are 40 samples of a double well, each of 300 rows.
    """
    truth, rows = list(WELL.params.values()), []
    for gap in (1, 0.1):
        fits = [pn.fit(WELL, data, list(WELL.params)) for data in double_wells(40, gap)]
        warned = sum(fit.findings["bias"].verdict == "warning" for fit in fits)
        corrected = []
        for fit in fits:
            with contextlib.suppress(ValueError):
                corrected.append(fit.corrected())
        for kind, tables in {"plain": [f.estimates for f in fits], "corrected": corrected}.items():
            estimate, error = np.array(tables).transpose(2, 0, 1)
            found = {
                "median": np.median(estimate, axis=0).round(2),
                "cover": (np.abs(estimate - truth) < 1.96 * error).mean(axis=0).round(2),
            }
            rows.append({"gap": gap, "warned": warned, "kind": kind, "fits": len(tables), **found})
    return pd.DataFrame(rows)


def forecast_coverage() -> pd.DataFrame:
    """Measure how often a forecast's interval contains the value 1, 6 and 24 rows ahead.

    The data are 400 exact draws of the square-root process, each fitted to its first rows.
    """
    rows, ahead = [], np.array([1, 6, 24])
    for known in (40, 200):
        inside = []
        for seed in range(400):
            data = _exact_draw(known + ahead[-1], seed)
            truth = data["r"].iloc[known - 1 + ahead]
            with warnings.catch_warnings(action="ignore"), contextlib.suppress(ValueError):
                found = pn.fit(CIR, data.iloc[:known], FREE).forecast(truth.index, seed=seed)
                inside.append((found["lower"] <= truth.array) & (found["upper"] >= truth.array))
        shares = dict(zip((f"{k} ahead" for k in ahead), np.mean(inside, axis=0), strict=True))
        rows.append({"rows": known, "forecasts": len(inside), **shares})
    return pd.DataFrame(rows)


def _exact_draw(rows: int, seed: int, gap: float = 1 / 12) -> pd.DataFrame:
    """Draw a series of the square-root process from its exact, noncentral χ² transitions."""
    kappa, theta, sigma = (CIR.params[name] for name in FREE)
    rng, decay, r = np.random.default_rng(seed), np.exp(-kappa * gap), [theta]
    scale = sigma**2 * (1 - decay) / (4 * kappa)
    for _ in range(rows - 1):
        r.append(
            scale * rng.noncentral_chisquare(4 * kappa * theta / sigma**2, r[-1] * decay / scale)
        )
    return pd.DataFrame({"r": r}, gap * np.arange(rows))


def _median_seconds(call: Callable[..., object], *, repeats: int) -> float:
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        call()
        times.append(time.perf_counter() - started)
    return float(np.median(times))
