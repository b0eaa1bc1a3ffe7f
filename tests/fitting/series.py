"""Exact draws and the exact likelihood of the Ornstein–Uhlenbeck process."""

import numpy as np
import pandas as pd
from scipy.stats import norm

import pnsde_core as pn

TRUTH = {"kappa": 2.0, "theta": 1.0, "sigma": 0.5}
FREE = list(TRUTH)
VASICEK = pn.parse_model(
    "dx = kappa (theta - x) dt + sigma dW; x(0) = 1; kappa = 2; theta = 1; sigma = 0.5"
)


def law(x, gap, kappa, theta, sigma):
    decay = np.exp(-kappa * gap)
    return theta + (x - theta) * decay, sigma * np.sqrt((1 - decay**2) / (2 * kappa))


def draw(seed=0, rows=500, gap=0.1, shocks=None):
    rng = np.random.default_rng(seed)
    gaps, x = np.broadcast_to(gap, rows - 1), [1.0]
    for h, z in zip(gaps, rng.normal(size=rows - 1) if shocks is None else shocks, strict=True):
        mean, std = law(x[-1], h, **TRUTH)
        x.append(mean + std * z)
    return pd.DataFrame({"x": x}, np.append(0, gaps.cumsum()))


def log_likelihood(data, *params):
    x = data.iloc[:, 0].dropna()
    mean, std = law(x.to_numpy()[:-1], np.diff(x.index), *params)
    return norm.logpdf(x.to_numpy()[1:], mean, std).sum()


def warned(fit):
    return [topic for topic, finding in fit.findings.items() if finding.verdict == "warning"]
