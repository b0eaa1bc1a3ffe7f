"""The evidence for the drift-only variant and local calibration."""

import numpy as np
import pandas as pd

import pnsde_core as pn
from pnsde_core.analysis.calibration import Z_95
from pnsde_core.models.catalogue import BUILT_IN
from pnsde_core.solvers.solver import LINEARISATIONS, VARIANTS


def local_coverage() -> pd.DataFrame:
    cases = [(name, pn.load_model(name), 256) for name in BUILT_IN[:9]]
    pendulum = pn.load_model("pendulum")
    cases += [("pendulum, σ = 0.005", pendulum.with_params(sigma=0.005), 256)]
    cases += [("pendulum, h = 2⁻⁵", pendulum, 32)]
    rows = []
    for name, model, rate in cases:
        row: dict[str, object] = {"model": name}
        for linearisation, shown in LINEARISATIONS.items():
            solver = pn.Solver("mixture", linearisation, variant="drift_only")
            _, z = _calibrated(model, solver, "local", round(rate * model.t1))
            row |= {f"{shown} %": 100 * pn.coverage(z), f"{shown} Z-ratio": pn.z_ratio(z)}
        rows.append(row)
    return pd.DataFrame(rows)


def failures_and_cures() -> pd.DataFrame:
    neuron, well = pn.load_model("fitzhugh-nagumo"), pn.load_model("double-well")
    rows: list[tuple[object, ...]] = []
    for variant, method in zip(VARIANTS, ("mle", "local"), strict=True):
        for model, algorithm, measure, steps in (
            (well, "mixture", "strong global", [64, 256, 1024]),
            (neuron, "marginalised", "weak", [16, 64, 256]),
        ):
            solver = pn.Solver(algorithm, "ekf1", variant=variant)
            errors = pn.convergence(model, [solver], steps, paths=20_000).errors
            rows += [
                (f"{algorithm} EKF1, {measure} error", variant, e.steps, e.error, e.standard_error)
                for e in errors[errors["measure"] == measure].itertuples()
            ]
        for count in (64, 512):
            solution, z = _calibrated(neuron, pn.Solver(variant=variant), method, count)
            width = 2 * Z_95 * np.median(solution.std[:, 1:])
            rows += [
                ("band width", variant, count, width),
                ("Z-ratio", variant, count, pn.z_ratio(z)),
            ]
    table = pd.DataFrame(rows, columns=["quantity", "variant", "steps", "value", "standard error"])
    return table.sort_values("quantity", kind="stable")


def _calibrated(
    model: pn.SDE, solver: pn.Solver, method: str, steps: int
) -> tuple[pn.Solution, np.ndarray]:
    fine = pn.sample_brownian(model, 8 * steps, paths=400)
    solution = pn.calibrate(pn.solve(model, solver, brownian=fine.coarsen(8)), method)
    return solution, pn.z_scores(solution, pn.reference(model, fine))
