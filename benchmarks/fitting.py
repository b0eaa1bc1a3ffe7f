"""How long reading a table and fitting a model take, and how often the intervals are right."""

import io
import time
from collections.abc import Callable

import numpy as np
import pandas as pd

import pnsde_core as pn

FREE = ["kappa", "theta", "sigma"]
CIR = pn.load_model("cox-ingersoll-ross")


def fit_time() -> pd.DataFrame:
    """Three parameters, from a start that is five times too large."""
    start = CIR.with_params(**{name: 5 * CIR.params[name] for name in FREE})
    rows: list[dict[str, float]] = []
    for count in (500, 500, 5000, 50_000, 200_000):
        data = _draw(count, seed=0)
        text = data.to_csv(index_label="t")
        fitting = _seconds(lambda data=data: pn.fit(start, data, FREE), repeats=3 if rows else 1)
        reading = _seconds(lambda text=text: pn.read_series(io.StringIO(text)), repeats=1)
        rows.append({"rows": count, "compiles": not rows, "fit (s)": fitting, "read (s)": reading})
    return pd.DataFrame(rows)


def interval_coverage() -> pd.DataFrame:
    """On exact draws of the square-root process, for which the likelihood is not exact."""
    fits = [pn.fit(CIR, _draw(500, seed), FREE) for seed in range(400)]
    estimate, error = np.array([fit.estimates for fit in fits]).T
    covered = np.abs(estimate.T - [CIR.params[name] for name in FREE]) < 1.96 * error.T
    warned = np.mean([not fit.passed for fit in fits])
    return pd.DataFrame([dict(zip(FREE, covered.mean(axis=0), strict=True)) | {"warned": warned}])


def _draw(rows: int, seed: int, gap: float = 1 / 12) -> pd.DataFrame:
    kappa, theta, sigma = (CIR.params[name] for name in FREE)
    rng, decay, r = np.random.default_rng(seed), np.exp(-kappa * gap), [theta]
    scale = sigma**2 * (1 - decay) / (4 * kappa)
    for _ in range(rows - 1):
        r.append(
            scale * rng.noncentral_chisquare(4 * kappa * theta / sigma**2, r[-1] * decay / scale)
        )
    return pd.DataFrame({"r": r}, gap * np.arange(rows))


def _seconds(call: Callable[..., object], *, repeats: int) -> float:
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        call()
        times.append(time.perf_counter() - started)
    return float(np.median(times))
