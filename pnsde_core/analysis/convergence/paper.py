"""This module records what Le Fay, Särkkä and Corenflos prove and report (arXiv:2401.03338)."""

from typing import NamedTuple

import pandas as pd

from pnsde_core.analysis.convergence.study import Study
from pnsde_core.solvers.solver import Solver, additions


class PowerLaw(NamedTuple):
    """A power law is one line of the paper's tables, for ln error = slope · ln h + intercept."""

    slope: float
    intercept: float
    residual_std: float
    r_squared: float


# Tables 1 to 3, on FitzHugh–Nagumo with θ = 0, η = 1 and 100,000 paths.
TABLES = {
    ("gaussian", "ekf0", "strong local"): PowerLaw(1.508, 1.086, 0.007, 0.999),
    ("gaussian", "ekf0", "strong global"): PowerLaw(0.936, 0.565, 0.033, 0.999),
    ("gaussian", "ekf0", "weak"): PowerLaw(1.645, 1.545, 0.216, 0.992),
    ("gaussian", "ekf1", "strong local"): PowerLaw(1.523, -0.171, 0.018, 0.999),
    ("gaussian", "ekf1", "strong global"): PowerLaw(0.972, -0.586, 0.036, 0.999),
    ("gaussian", "ekf1", "weak"): PowerLaw(1.935, 2.388, 0.081, 0.999),
    ("mixture", "ekf0", "strong local"): PowerLaw(1.508, 1.086, 0.007, 0.999),
    ("mixture", "ekf0", "strong global"): PowerLaw(0.937, 0.569, 0.034, 0.999),
    ("mixture", "ekf0", "weak"): PowerLaw(1.615, 1.409, 0.249, 0.989),
    ("mixture", "ekf1", "strong local"): PowerLaw(1.523, -0.171, 0.0176, 0.999),
    ("mixture", "ekf1", "strong global"): PowerLaw(0.973, -0.803, 0.026, 0.999),
    ("mixture", "ekf1", "weak"): PowerLaw(1.943, 2.447, 0.120, 0.998),
    ("marginalised", "ekf0", "weak"): PowerLaw(0.694, -1.287, 0.350, 0.892),
}

# Its two theorems, on the Gaussian and the mixture filter with EKF0.
PROVED = {
    (algorithm, "ekf0", measure): order
    for algorithm in ("gaussian", "mixture")
    for measure, order in (("strong local", 1.5), ("strong global", 1.0))
}

# The settings of its calibration figures.
CALIBRATION_ETA = 10**0.5
CALIBRATION_STEPS = 50


def beside_the_paper(study: Study) -> pd.DataFrame:
    """Return the study's fits, with the order that the paper proves and the fit that it reports."""
    rows = []
    for name, measure in zip(study.fits["solver"], study.fits["measure"], strict=True):
        solver, key = study.solvers[name], ("", "", "")
        if isinstance(solver, Solver) and not additions(solver):
            key = (solver.algorithm, solver.linearisation, measure)
        reported = TABLES[key]._asdict() if key in TABLES else dict.fromkeys(PowerLaw._fields)
        rows.append({"proved": PROVED.get(key)} | {f"paper_{k}": v for k, v in reported.items()})
    return study.fits.join(pd.DataFrame(rows, dtype=float))
