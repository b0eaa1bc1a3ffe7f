"""Short scripts, on the library's public interface, that compute what the pages show."""

from collections.abc import Sequence

import pnsde_core as pn
from pages.state.settings import TYPED, Settings
from pnsde_core.analysis.bands import Comparison, Recipe
from pnsde_core.analysis.shared_parabola import DRAWS, SUBSTEPS
from pnsde_core.analysis.trajectories import Trajectories
from pnsde_core.analysis.truth import BASE_STEPS
from pnsde_core.solvers.solver import method_of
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
    noise = _noise(settings, run.fine_steps, run.runs if spread is Spread.LAW else 1, run.method)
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
    return _script(
        settings, solver, _noise(settings, fine_steps, 1, settings.method.reference), lines
    )


def shared_parabola(settings: Settings, fine_steps: int) -> str:
    k, seed = settings.step - 1, settings.seed
    lines = [
        "solution = pn.solve(model, solver, brownian=brownian)",
        f"step, start = model.with_span(*solution.t[{k} : {k + 2}]), solution.mean[:, {k}]",
        f"parabola = pn.Brownian(brownian.B[:, [{k}]], brownian.I[:, [{k}]])",
        "predicted = pn.solve(step, solver, brownian=parabola, x0=start)",
        f"fine = pn.sample_brownian(step, {SUBSTEPS}, seed={seed}, given=parabola.repeat({DRAWS}))",
        f"starts = start.repeat({DRAWS}, axis=0)",
        "landings = pn.reference(step, fine, 'conditional', x0=starts)[:, -1]",
        "print(predicted.std[0, 1], landings.std(axis=0))",
    ]
    noise = _noise(settings, fine_steps, 1, settings.method.reference)
    return _script(settings, [f"solver = {_solver(settings.solver)}"], noise, lines)


def calibration(settings: Settings, comparison: Comparison) -> str:
    def band(recipe: Recipe) -> str:
        solved = f"pn.solve(model, {_solver(recipe.solver)}, brownian=brownian)"
        return f"pn.calibrate({solved}, {recipe.method!r})" if recipe.method else solved

    lines = [
        "bands = [",
        *(f"    {band(judged.recipe)}," for judged in comparison.bands),
        "]",
        "scores = [pn.z_scores(band, truth) for band in bands]",
        "for z in scores:",
        "    print(pn.coverage(z), pn.z_ratio(z))",
    ]
    return _script(
        settings,
        _noise(settings, comparison.fine_steps, comparison.paths, comparison.method),
        lines,
    )


def convergence(
    settings: Settings, solvers: Sequence[pn.Solver | str], steps: list[int], reference: str
) -> str:
    options = f"paths={settings.paths}, seed={settings.seed}, reference={reference!r}"
    listed = ["solvers = [", *(f"    {_solver(solver)}," for solver in solvers), "]"]
    lines = [f"study = pn.convergence(model, solvers, {steps}, {options})", "print(study.fits)"]
    return _script(settings, listed, lines)


def transition(
    settings: Settings, solvers: Sequence[pn.Solver], x: Sequence[float], t: float, h: float
) -> str:
    lines = [
        "solvers = [",
        *(f"    {_solver(solver)}," for solver in solvers),
        "]",
        f"laws = [pn.transition(model, s, x={list(x)}, t={t!r}, step={h!r}) for s in solvers]",
        "for mean, cov in laws:",
        "    print(mean, cov)",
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
    if not method_of(solver).is_filter:
        return f"pn.Solver({solver.algorithm!r})"
    return (
        f"pn.Solver({solver.algorithm!r}, {solver.linearisation!r}, theta={solver.theta!r}, "
        f"eta={solver.eta!r}, variant={solver.variant!r})"
    )


def _noise(settings: Settings, fine_steps: int, paths: int, method: str) -> list[str]:
    seed, factor = settings.seed, fine_steps // settings.steps
    lines = [f"fine = pn.sample_brownian(model, {BASE_STEPS}, paths={paths}, seed={seed})"]
    if fine_steps != BASE_STEPS:
        lines.append(f"fine = pn.sample_brownian(model, {fine_steps}, seed={seed}, given=fine)")
    return [
        *lines,
        f"truth = pn.reference(model, fine, {method!r})[:, ::{factor}]",
        f"brownian = fine.coarsen({factor})",
    ]
