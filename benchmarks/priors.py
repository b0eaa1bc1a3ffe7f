"""This module measures the priors of each order, and the band between the steps."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

import pnsde_core as pn
from pnsde_core.analysis.calibration import standardise
from pnsde_core.solvers.solver import CONDITIONAL, label

_PATHS, _FINE = 400, 16_384
_ORDERS = {
    "fitzhugh-nagumo": [("ekf0", 1), ("ekf0", 2), ("ekf0", 3), ("ekf0", 4), ("ekf1", 3)],
    "ornstein-uhlenbeck": [("ekf0", 3), ("ekf1", 3)],
    "double-well": [("ekf1", 1), ("ekf1", 2), ("ekf1", 3)],
    "pendulum": [("ekf0", 3)],
    "lorenz": [("ekf0", 3), ("ekf1", 2)],
    "stiff": [("ekf1", 2)],
}
_SMOOTH, _ADAPTIVE = pn.Solver(order=3), pn.Solver("conditional", tolerance=0.003)
_BETWEEN = {
    "ornstein-uhlenbeck": [pn.Solver(), _SMOOTH, CONDITIONAL],
    "fitzhugh-nagumo": [_SMOOTH, CONDITIONAL, _ADAPTIVE],
    "double-well": [pn.Solver("mixture", "ekf1", order=3), CONDITIONAL],
    "pendulum": [CONDITIONAL],
    "lotka-volterra": [CONDITIONAL],
    "heston": [CONDITIONAL],
    "stiff": [_ADAPTIVE],
}


def orders() -> pd.DataFrame:
    """Measure the mixture filter's error at the end, and its fitted band, at each order."""
    rows = []
    for name, settings in _ORDERS.items():
        model = pn.load_model(name)
        fine = pn.sample_brownian(model, _FINE, _PATHS)
        truth = pn.reference(model, fine, "conditional")
        for linearisation, order in settings:
            row, medians = {"model": name, "linearisation": linearisation, "order": order}, []
            solver = pn.Solver("mixture", linearisation, order=order)
            for steps in (32, 128, 512):
                solution = _fitted(model, solver, brownian=fine.coarsen(_FINE // steps))
                errors = np.linalg.norm(solution.mean[:, -1] - truth[:, -1], axis=1)
                z, median = pn.z_scores(solution, truth), np.nanmedian(errors)
                row[str(steps)] = f"{median:.1e}, {pn.coverage(z):.0%}, {pn.z_ratio(z):.2g}"
                medians.append(median)
            slope = np.log(medians[1] / medians[2]) / np.log(4)
            rows.append(row | {"slope": slope, "mean error at 512": np.nanmean(errors)})
    return pd.DataFrame(rows)


def periodic() -> pd.DataFrame:
    """Measure priors of order 2 on a spring of the angular frequency 2, with 32 steps."""
    model = pn.load_model("oscillator").with_params(c=0, sigma=0.001).with_span(0, 16)
    fine = pn.sample_brownian(model, _FINE, _PATHS)
    truth, rows = pn.reference(model, fine, "conditional"), []
    for theta in (0, 1.9, 2, 3):
        solver = pn.Solver(prior="periodic", order=2, theta=theta)
        solution = _fitted(model, solver, brownian=fine.coarsen(_FINE // 32))
        errors = np.linalg.norm(solution.mean[:, -1] - truth[:, -1], axis=1)
        covered = pn.coverage(pn.z_scores(solution, truth))
        rows.append({"theta": theta, "median error": np.median(errors), "coverage": covered})
    return pd.DataFrame(rows)


def between_steps() -> pd.DataFrame:
    """Measure each coordinate's coverage between 32 steps, and that of straight lines."""
    rows, points = [], np.arange(5, _FINE, 74)
    for name, solvers in _BETWEEN.items():
        model = pn.load_model(name)
        t = np.linspace(model.t0, model.t1, _FINE + 1)[points]
        for solver in solvers:
            solution = _fitted(model, solver, steps=32, paths=_PATHS)
            truth = pn.reference(model, solution.brownian(_FINE), "conditional")[:, points]
            z = pn.z_scores(solution.at(t), truth)
            lines = (_joined(solution.t, each, t) for each in (solution.mean, solution.std))
            rows.append(
                {"model": name, "solver": label(solver)}
                | {"coverage": ", ".join(f"{pn.coverage(each):.0%}" for each in z.T)}
                | {"Z-ratio": ", ".join(f"{pn.z_ratio(each):.2f}" for each in z.T)}
                | {"straight lines": f"{pn.coverage(standardise(truth, *lines)):.0%}"}
            )
    return pd.DataFrame(rows)


def _joined(steps: np.ndarray, values: np.ndarray, t: np.ndarray) -> np.ndarray:
    return np.apply_along_axis(lambda along: np.interp(t, steps, along), 1, values)


def _fitted(model: pn.SDE, solver: pn.Solver, **options: Any) -> pn.Solution:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return pn.calibrate(pn.solve(model, solver, throw=False, **options))
