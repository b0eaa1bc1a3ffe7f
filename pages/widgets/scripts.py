"""Short scripts, on the library's public interface, that compute what the pages show."""

from collections.abc import Sequence

import pnsde_core as pn
from pages.state.settings import TYPED, Settings
from pnsde_core.analysis.bands import Comparison
from pnsde_core.analysis.trajectories import Trajectories
from pnsde_core.analysis.truth import BASE_STEPS
from pnsde_core.solvers.table import Spread


def trajectories(settings: Settings, run: Trajectories) -> str:
    spread, seed = run.spread, settings.seed
    repeat = f".repeat({run.runs})" if spread is Spread.RUNS else ""
    lines = [f"solution = pn.solve(model, solver, brownian=brownian{repeat}, seed={seed})"]
    if settings.calibration:
        lines.append(f"solution = pn.calibrate(solution, {settings.calibration!r})")
    if spread is Spread.CARRIED:
        lines.append("mean, std = solution.mean[0], solution.std[0]")
    else:
        lines.append(
            "mean, std = solution.sample.mean(axis=0), solution.sample.std(axis=0, ddof=1)"
        )
    lines += ["error = truth.mean(axis=0) - mean", "print(mean[-1], std[-1], error[-1])"]
    noise = _noise(settings, run.fine_steps, run.runs if spread is Spread.LAW else 1)
    return _script(settings, [f"solver = {_solver(settings.solver)}"], noise, lines)


def one_step(settings: Settings, fine_steps: int) -> str:
    k = settings.step
    lines = [
        f"solution = pn.solve(model, solver, brownian=brownian, seed={settings.seed})",
        f"B, I = brownian.B[0, {k - 1}], brownian.I[0, {k - 1}]",
        f"mean, std = solution.mean[0, {k}], solution.std[0, {k}]",
        f"print(B, I, mean, std, truth[0, {k}])",
    ]
    solver = [f"solver = {_solver(settings.solver)}"]
    return _script(settings, solver, _noise(settings, fine_steps, 1), lines)


def calibration(settings: Settings, comparison: Comparison) -> str:
    fixed, _, local = (_solver(band.recipe.solver) for band in comparison.bands)
    lines = [
        f"fixed = pn.solve(model, {fixed}, brownian=brownian)",
        f"ours = pn.solve(model, {local}, brownian=brownian)",
        "bands = [fixed, pn.calibrate(fixed, 'mle'), pn.calibrate(ours, 'local')]",
        "scores = [pn.z_scores(band, truth) for band in bands]",
        "for z in scores:",
        "    print(pn.coverage(z), pn.z_ratio(z))",
    ]
    return _script(settings, _noise(settings, comparison.fine_steps, comparison.paths), lines)


def convergence(settings: Settings, solvers: Sequence[pn.Solver | str], steps: list[int]) -> str:
    options = f"paths={settings.paths}, seed={settings.seed}, reference={settings.reference!r}"
    listed = ["solvers = [", *(f"    {_solver(solver)}," for solver in solvers), "]"]
    lines = [f"study = pn.convergence(model, solvers, {steps}, {options})", "print(study.fits)"]
    return _script(settings, listed, lines)


def transition(
    settings: Settings, solver: pn.Solver, x: Sequence[float], t: float, h: float
) -> str:
    lines = [
        f"solver = {_solver(solver)}",
        f"mean, cov = pn.transition(model, solver, x={list(x)}, t={t!r}, step={h!r})",
        "print(mean, cov)",
    ]
    return _script(settings, lines)


def check(settings: Settings) -> str:
    call = f"report = pn.check(model, tolerance={settings.tolerance!r}, seed={settings.seed})"
    return _script(settings, [call, "print(report)"])


def _script(settings: Settings, *paragraphs: list[str]) -> str:
    parts = [["import pnsde_core as pn"], _model(settings), *paragraphs]
    return "\n\n".join("\n".join(lines) for lines in parts) + "\n"


def _model(settings: Settings) -> list[str]:
    lines = [f"model = pn.load_model({settings.model!r})"]
    if settings.model == TYPED:
        # Through repr, so that nothing in a model's text can become code.
        quoted = (f"    {line + chr(10)!r}" for line in settings.text.rstrip().split("\n"))
        lines = ["model = pn.parse_model(", *quoted, ")"]
    if settings.params:
        lines.append(f"model = model.with_params(**{dict(settings.params)!r})")
    if (settings.t0, settings.t1) != (None, None):
        model = settings.choice.build()
        lines.append(f"model = model.with_span({model.t0!r}, {model.t1!r})")
    return lines


def _solver(solver: pn.Solver | str) -> str:
    if isinstance(solver, str):
        return repr(solver)
    return (
        f"pn.Solver({solver.algorithm!r}, {solver.linearisation!r}, theta={solver.theta!r}, "
        f"eta={solver.eta!r}, variant={solver.variant!r})"
    )


def _noise(settings: Settings, fine_steps: int, paths: int) -> list[str]:
    seed, factor = settings.seed, fine_steps // settings.steps
    lines = [f"fine = pn.sample_brownian(model, {BASE_STEPS}, paths={paths}, seed={seed})"]
    if fine_steps != BASE_STEPS:
        lines.append(f"fine = pn.sample_brownian(model, {fine_steps}, seed={seed}, given=fine)")
    return [
        *lines,
        f"truth = pn.reference(model, fine)[:, ::{factor}]",
        f"brownian = fine.coarsen({factor})",
    ]
