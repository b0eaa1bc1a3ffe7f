"""Short scripts, on the library's public interface, that draw what the pages show."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import pnsde_core as pn
from pages.runtime import compute, results, studies
from pages.runtime.data_requests import Request
from pages.state.settings import TYPED, ModelChoice, Settings
from pnsde_core.analysis.bands import Recipe
from pnsde_core.analysis.reference.stand_in import STAND_IN
from pnsde_core.analysis.reference.truth import BASE_STEPS, Reference
from pnsde_core.fitting.simulation.examples import ROWS, Simulated
from pnsde_core.solvers.solver import method_of
from pnsde_core.solvers.table import Spread


class Run(NamedTuple):
    recipe: Recipe
    steps: int
    reference: Reference


def run_of(settings: Settings, *, many: bool = False) -> Run:
    many = many or settings.method.spread is Spread.LAW
    request = settings.choice, settings.path_solver, settings.path_steps, settings.seed
    recipe = results.recipe(settings)
    if recipe.method and not many:  # A path that is lost is not calibrated.
        recipe = recipe._replace(method=results.run(settings).calibration)
    return Run(recipe, settings.path_steps, compute.reference(*request, many=many))


def solved(settings: Settings, runs: Sequence[Run]) -> list[list[str]]:
    """Paragraphs that define `solution` and `truth` or, for several runs, lists of them."""
    paragraphs, last = [["solutions, truths = [], []"]] * (len(runs) > 1), None
    for (solver, calibration), steps, reference in runs:
        lines = _reference(settings.seed, reference) if reference != last else []
        noise = f"brownian=fine.coarsen({reference.fine_steps // steps}), seed={settings.seed}"
        if solver.tolerance:
            noise = f"steps={steps}, brownian=fine, seed={settings.seed}"
        lines.append(f"solver = {_solver(solver)}")
        lines.append(f"solution = pn.solve(model, solver, {noise}, throw=False)")
        if calibration:
            lines.append(f"solution = pn.calibrate(solution, {calibration!r})")
        if len(runs) > 1:
            lines += ["solutions.append(solution)", "truths.append(truth)"]
        paragraphs, last = [*paragraphs, lines], reference
    return paragraphs


def plot(*, several: bool = False, fine: bool = False, **options: Any) -> str:
    arguments = ["solutions, truths" if several else "solution, truth"]
    arguments += [f"{name}={value!r}" for name, value in options.items() if value]
    return f"pn.plot({', '.join(arguments + ['brownian=fine'] * fine)}).show()"


def of_runs(settings: Settings, runs: Sequence[Run], *plots: str) -> str:
    return script(settings, *solved(settings, runs), list(plots))


def convergence(settings: Settings) -> str:
    *_, solvers, steps, reference, paths = studies.design(settings)
    options = f"paths={paths}, seed={settings.seed}, reference={reference!r}"
    lines = [
        f"study = pn.convergence(model, solvers, {steps or None}, {options})",
        "print(study.fits)",
        "pn.plot(study).show()",
        "pn.plot(study, view='run-time').show()",
    ]
    return script(settings, _listed(solvers), lines)


def transition(settings: Settings, solvers: Sequence[pn.Solver], shown: Sequence[str]) -> str:
    _, x, t, h = results.leap(settings)
    step = [
        f"x, t, h = {list(x)}, {t!r}, {h!r}",
        "laws = [pn.transition(model, solver, x, t, h) for solver in solvers]",
        "step = model.with_span(t, t + h)",
        f"ends = [pn.solve(step, solver, 1, seed={settings.seed}, x0=[x]) for solver in solvers]",
        f"pn.plot(ends, view='transition', coordinates={list(shown)!r}).show()",
    ]
    part = settings.first_part().on_equal_steps.changed(algorithm="marginalised")
    over_time = solved(part, [run_of(part, many=True)])
    if part.t1 != settings.t1:
        over_time.insert(0, [f"model = model.with_span(model.t0, {part.t1!r})"])
    means = [plot(view="means", coordinates=list(shown))]
    return script(settings, _listed(solvers), step, *over_time, means)


def check(settings: Settings, filters: bool, drawn: dict[str, str] | None) -> str:
    options = f"tolerance={settings.tolerance!r}, seed={settings.seed}" + ", filters=True" * filters
    lines = [f"report = pn.check(model, {options})", "print(report)"]
    if drawn:
        lines.append(f"pn.plot(report{''.join(f', {k}={v!r}' for k, v in drawn.items())}).show()")
    return script(settings, lines)


def simulation(truth: ModelChoice, found: Simulated, seed: int) -> list[str]:
    model, each = truth.build(), found.substeps
    first, last = found.first, found.first + len(found.data)
    return [
        *_model(truth),
        f"model = model.with_span({model.t0!r}, {model.t0 + ROWS * found.gap!r})",
        f"fine = pn.sample_brownian(model, {ROWS * each}, seed={seed})",
        f"path = pn.reference(model, fine)[0, ::{each}][{first}:{last}]",
        f"times = [model.t0 + {found.gap!r} * k for k in range({first}, {last})]",
        "data = pd.DataFrame(path, times, model.names)",
    ]


def fit(request: Request, data: list[str], view: dict[str, Any], has: Collection[str]) -> str:
    """`has` may name a truth, a correction and a forecast."""
    given = request.options().items()
    spelled = (f"    {k}={_solver(v) if k == 'solver' else repr(v)}," for k, v in given)
    call = ["fit = pn.fit(", "    model,", "    data,", *spelled, ")", "print(fit)"]
    call += ["print(fit.corrected())"] * ("correction" in has)
    shown = "".join(f", {name}={value!r}" for name, value in view.items() if value is not None)
    views = ["residuals", "simulations", *["forecast"] * ("forecast" in has)]
    options = [", truth=data" * ("truth" in has), *(f", view={name!r}" for name in views)]
    plots = [f"pn.plot(fit{option}{shown}).show()" for option in options]
    imports = ["import pandas as pd"] * any("pd." in line for line in data)
    return _joined([*imports, "import pnsde_core as pn"], data, _model(request.choice), call, plots)


def script(settings: Settings, *paragraphs: list[str]) -> str:
    return _joined(["import pnsde_core as pn"], _model(settings.choice), *paragraphs)


def _joined(*paragraphs: list[str]) -> str:
    return "\n\n".join("\n".join(lines) for lines in paragraphs) + "\n"


def _model(choice: ModelChoice) -> list[str]:
    lines = [f"model = pn.load_model({choice.name!r})"]
    if choice.name == TYPED:
        # Through repr, so that nothing in a model's text can become code.
        quoted = (f"    {line + chr(10)!r}" for line in choice.text.rstrip().split("\n"))
        lines = ["model = pn.parse_model(", *quoted, ")"]
    if choice.params:
        lines.append(f"model = model.with_params(**{dict(choice.params)!r})")
    if (choice.t0, choice.t1) != (None, None):
        model = choice.build()
        lines.append(f"model = model.with_span({model.t0!r}, {model.t1!r})")
    return lines


def _listed(solvers: Sequence[pn.Solver | str]) -> list[str]:
    return ["solvers = [", *(f"    {_solver(solver)}," for solver in solvers), "]"]


def _solver(solver: pn.Solver | str) -> str:
    if isinstance(solver, str):
        return repr(solver)
    if not method_of(solver).is_filter:
        options = f", tolerance={solver.tolerance!r}" * bool(solver.tolerance)
        return f"pn.Solver({solver.algorithm!r}{options})"
    return (
        f"pn.Solver({solver.algorithm!r}, {solver.linearisation!r}, theta={solver.theta!r}, "
        f"eta={solver.eta!r}, variant={solver.variant!r})"
    )


def _reference(seed: int, reference: Reference) -> list[str]:
    method, fine_steps, paths, is_steered, reported = reference
    lines = [f"fine = pn.sample_brownian(model, {BASE_STEPS}, paths={paths}, seed={seed})"]
    if fine_steps != BASE_STEPS:
        lines.append(f"fine = pn.sample_brownian(model, {fine_steps}, seed={seed}, given=fine)")
    if is_steered:
        return [*lines, "truth = None  # plot solves the same paths again, in far more detail."]
    if reported:
        options = f"brownian=fine, seed={seed}, throw=False"
        call = f"pn.solve(model, {_solver(STAND_IN)}, {reported}, {options})"
        return [*lines, f"truth = {call}.mean  # Equal steps fail on this model."]
    return [*lines, f"truth = pn.reference(model, fine, {method!r}, throw=False)"]
