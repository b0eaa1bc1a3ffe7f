"""This module tests the conditional solver, the drift-only variant and local calibration."""

import contextlib
import warnings

import numpy as np
import pandas as pd

import pnsde_core as pn
from pnsde_core.analysis.calibration import Z_95
from pnsde_core.models.catalogue import BUILT_IN, NEED_TOLERANCE
from pnsde_core.solvers.solver import CONDITIONAL, LINEARISATIONS, VARIANTS

_ROUGH = {
    "reaches 0": "dr = 0.5 (0.04 - r) dt + 0.4 sqrt(r) dW; r(0) = 0.04; t = 0 .. 2",
    "jump": "dx = -sign(x) dt + dW; x(0) = 0.5",
    "kink": "dx = (1 - 2 abs(x) - 3x) dt + dW; x(0) = 0.5",
    "cusp": "dx = -sign(x) sqrt(abs(x)) dt + dW; x(0) = 0.5",
}


def conditional_coverage() -> pd.DataFrame:
    """Measure the conditional solver's coverage and Z-ratio on each model, at three steps.

    The reference is the same scheme at h = 2⁻¹³, on 1,000 paths. Errors below 10⁻¹³ are left out.
    Where the band has no width and there is an error, that counts as a miss.
    """
    left_out = "integrated-brownian-motion", *NEED_TOLERANCE
    models = {name: pn.load_model(name) for name in BUILT_IN if name not in left_out}
    models = {name: model for name, model in models.items() if not model.events}
    models |= {name: pn.parse_model(text) for name, text in _ROUGH.items()}
    rows = []
    for name, model in models.items():
        fine, row = pn.sample_brownian(model, round(8192 * model.t1), 1000), {"model": name}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            truth = pn.reference(model, fine, "conditional")
            for power in (3, 5, 7):
                factor = 8192 // 2**power
                with contextlib.suppress(pn.DivergenceError):
                    solution = pn.solve(model, CONDITIONAL, brownian=fine.coarsen(factor))
                    error = np.abs(truth[:, ::factor] - solution.mean)
                    z = np.nan_to_num(pn.z_scores(solution, truth)[error > 1e-13], nan=1e9)
                    row[f"h = 2^-{power}"] = f"{pn.coverage(z):.0%}, {pn.z_ratio(z):.2f}"
        end = f"{np.nanmedian(error[:, -1]):.1e}"
        rows.append(row | {"median error": end, "fell back": f"{solution.fallbacks.mean():.1%}"})
    return pd.DataFrame(rows)


def jump_in_the_noise() -> pd.DataFrame:
    """Measure the conditional solver's law and its paths' errors where the noise jumps.

    The law is taken from 100,000 paths. The errors are those of 1,000 paths, against the same
    scheme on 2¹⁵ steps.
    """
    model, rows = pn.parse_model("dx = (1 + 0.5 sign(x)) dW; x(0) = 0"), []
    fine = pn.sample_brownian(model, 2**15, 1000)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        truth = pn.reference(model, fine)[:, -1]
        for steps in (32, 128, 512):
            many = pn.solve(model, CONDITIONAL, steps, 100_000)
            few = pn.solve(model, CONDITIONAL, brownian=fine.coarsen(fine.steps // steps))
            ends, error = many.mean[:, -1], np.abs(truth - few.mean[:, -1])
            rows.append(
                {"steps": steps, "mean": ends.mean(), "above 0": np.mean(ends > 0)}
                | {"mean error": error.mean(), "coverage": np.mean(error <= Z_95 * few.std[:, -1])}
                | {"fell back": many.fallbacks.mean()}
            )
    return pd.DataFrame(rows)


def local_coverage() -> pd.DataFrame:
    """Measure the coverage and Z-ratio of the drift-only mixture filter, locally calibrated."""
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
    """Compare the paper's variant with the drift-only one, where the paper's does badly.

    The table has their errors, their bands' widths and their Z-ratios.
    """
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
    """Return a calibrated solution, and its z-scores against a reference on 8 times the steps."""
    fine = pn.sample_brownian(model, 8 * steps, paths=400)
    solution = pn.calibrate(pn.solve(model, solver, brownian=fine.coarsen(8)), method)
    return solution, pn.z_scores(solution, pn.reference(model, fine))
