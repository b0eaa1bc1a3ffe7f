"""These series have a known truth, and are drawn without the library.

Most come from the Ornstein–Uhlenbeck process `VASICEK`, whose transition law is known exactly.
"""

import functools
import json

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
    """Return the exact mean and standard deviation a `gap` after x."""
    decay = np.exp(-kappa * gap)
    return theta + (x - theta) * decay, sigma * np.sqrt((1 - decay**2) / (2 * kappa))


def draw(seed=0, rows=500, gap=0.1, shocks=None):
    """Draw a series from the exact law. `shocks` replace its standard normal draws."""
    rng = np.random.default_rng(seed)
    gaps, x = np.broadcast_to(gap, rows - 1), [1.0]
    for h, z in zip(gaps, rng.normal(size=rows - 1) if shocks is None else shocks, strict=True):
        mean, std = law(x[-1], h, **TRUTH)
        x.append(mean + std * z)
    return pd.DataFrame({"x": x}, np.append(0, gaps.cumsum()))


def log_likelihood(data, *params):
    """Return the exact log-likelihood of the later rows, given the first."""
    x = data.iloc[:, 0].dropna()
    mean, std = law(x.to_numpy()[:-1], np.diff(x.index), *params)
    return norm.logpdf(x.to_numpy()[1:], mean, std).sum()


@functools.cache
def plain_fit():
    """Return the fit of all three parameters to `draw()`, with which many tests compare theirs."""
    return pn.fit(VASICEK, draw(), FREE)


DOSE = pn.parse_model(
    "dA = -ka A dt; dC = (ka A/V - ke C) dt; A(0) = Dose; C(0) = 0; t = 0 .. 24\n"
    "ka = 1; ke = 0.1; V = 10; Dose = 100"
)
WELL = pn.parse_model("dx = (a x - b x^3) dt + s dW; x(0) = 1; a = 1; b = 1; s = 0.7")


def concentration(t, ka=1.2, ke=0.15, V=20, dose=100):
    """Return the solution of `DOSE` for C, in Bateman's closed form."""
    return dose * ka / (V * (ka - ke)) * (np.exp(-ke * t) - np.exp(-ka * t))


def double_wells(samples, gap, rows=300):
    """Draw series of `WELL` by the Euler–Maruyama method, in steps of 0.002."""
    rng, x, kept = np.random.default_rng(0), np.ones(samples), []
    for _ in range(rows):
        kept.append(x)
        for z in rng.normal(size=(round(gap / 0.002), samples)):
            x = x + 0.002 * (x - x**3) + 0.7 * 0.002**0.5 * z
    return [pd.DataFrame({"x": path}, gap * np.arange(rows)) for path in np.transpose(kept)]


HEATING, GAP = {"k": 1.5, "mu": 2.0, "s": 0.3}, 0.2
HEATER = pn.parse_model("dx = k (mu u - x) dt + s dW; x(0) = 0; u = 1; k = 1.5; mu = 2; s = 0.3")


def heated_law(x, u, u_next, gap, k, mu, s):
    """Return the exact mean and standard deviation of `HEATER`, as u goes linearly to `u_next`."""
    decay, lag = np.exp(-k * gap), (u_next - u) / (k * gap)
    mean = mu * (u_next - lag) + (x - mu * (u - lag)) * decay
    return mean, s * np.sqrt((1 - decay**2) / (2 * k))


@functools.cache
def heated(rows=300):
    """Draw a series of `HEATER`, with a held input that varies round 2."""
    rng, x = np.random.default_rng(0), [4.0]
    u = 2 + np.sin(np.arange(rows) / 7) + 0.3 * rng.normal(size=rows)
    for power in u[:-1]:
        x.append(rng.normal(*heated_law(x[-1], power, power, GAP, **HEATING)))
    return pd.DataFrame({"x": x, "u": u}, GAP * np.arange(rows))


SEASONS = pn.parse_model("dx = k (sin(2 pi t) - x) dt + s dW; x(0) = 0; k = 5; s = 1")
NEW_YEAR = pd.Timestamp("2020-01-01")


def seasonal(first, seed, k=20, s=0.5, rows=365):
    """Draw daily rows from the exact law, with t = 0 at `NEW_YEAR`. Return them, and their t."""
    dates, rng = pd.date_range(first, periods=rows), np.random.default_rng(seed)
    t, w, decay = (dates - NEW_YEAR).days.to_numpy() / 365.25, 2 * np.pi, np.exp(-k / 365.25)
    x = [0.0]
    for z in rng.normal(size=rows - 1):
        x.append(decay * x[-1] + s * np.sqrt((1 - decay**2) / (2 * k)) * z)
    cycle = k * (k * np.sin(w * t) - w * np.cos(w * t)) / (k**2 + w**2)
    return pd.DataFrame({"x": x + cycle}, dates), t


WINTER, SUMMER = seasonal("2020-01-01", 0), seasonal("2020-07-02", 1)
DATED = pd.concat({"b": SUMMER[0], "a": WINTER[0]})


def said(fit, topic, verdict="warning", *, code=None):
    """Require a finding's verdict and code, and a fit free of NaN. Return the finding's text."""
    finding = fit.findings[topic]
    assert finding.verdict == verdict and not (verdict == "warning" and fit.passed)
    assert code is None or finding.summary.code == code
    assert "nan" not in str(fit).lower() and not fit.estimates.isna().any(axis=None)
    json.dumps(fit.to_dict(), allow_nan=False)
    return f"{finding.summary} {finding.next_step}"
