"""This module writes the scripts of "Show the code", which use only the public interface.

A script solves a drawing's runs again, and passes `pn.plot` the arguments that made the drawing.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import pnsde_core as pn
from pages.runtime import studies, subjects
from pages.runtime.data_requests import FitRequest
from pages.runtime.questions import Asked
from pages.state.settings import TYPED, ModelChoice, Settings, settings_taken_by
from pnsde_core.analysis.reference import BASE_STEPS, Provenance, Truth
from pnsde_core.analysis.reference.stand_in import STAND_IN
from pnsde_core.fitting.problem.observations import Observations
from pnsde_core.fitting.simulation.examples import ROWS, Simulated
from pnsde_core.fitting.simulation.forecast import times_ahead, usual_length
from pnsde_core.plots.views import answers, convergence, paths
from pnsde_core.plots.views.answers import Sweep
from pnsde_core.plots.views.runs import SolverRun
from pnsde_core.plots.views.view import Drawing, View
from pnsde_core.solvers.solver import SolverOrName, has_papers_prior, settings_of, tolerance_of

Paragraph = list[str]


def of_drawings(settings: Settings, *drawings: Drawing[Any]) -> str:
    """Return a script that solves the first drawing's runs, and plots each drawing.

    The later drawings must show the same runs, or only the last of them.
    """
    return _script(settings, *_solved(settings, drawings[0].runs), list(map(_plot_runs, drawings)))


def of_study(settings: Settings, *drawings: Drawing[pn.Study]) -> str:
    """Return a script that runs the convergence study, and plots each drawing."""
    design = studies.design(settings)
    options = f"paths={design.paths}, seed={settings.solving.seed}, reference={design.reference!r}"
    lines = [
        f"study = pn.convergence(model, solvers, {design.steps or None}, {options})",
        "print(study.fits)",
        *(_plot("study", each.arguments, default=convergence.errors) for each in drawings),
    ]
    return _script(settings, _listed(design.solvers), lines)


def of_transition(
    settings: Settings,
    solvers: Sequence[pn.Solver],
    names: Sequence[str],
    over_time: tuple[Settings, Drawing[Any]] | None,
) -> str:
    """Return a script that draws these solvers' densities, and then any means `over_time`.

    Those come with their own settings, as they may cover only a part of the span.
    """
    _, x, t, h = subjects.transition_step(settings)
    seed = settings.solving.seed
    step = [
        f"x, t, h = {list(x)}, {t!r}, {h!r}",
        "laws = [pn.transition(model, solver, x, t, h) for solver in solvers]",
        "step = model.with_span(t, t + h)",
        f"ends = [pn.solve(step, solver, 1, seed={seed}, x0=[x]) for solver in solvers]",
        _plot("ends", {"view": "transition", "coordinates": names}),
    ]
    if over_time is None:
        return _script(settings, _listed(solvers), step)
    part, means = over_time
    solved = _solved(part, means.runs)
    if part.choice.t1 != settings.choice.t1:
        solved.insert(0, [f"model = model.with_span(model.t0, {part.choice.t1!r})"])
    return _script(settings, _listed(solvers), step, *solved, [_plot_runs(means)])


def of_check(settings: Settings, filters: bool, drawing: Drawing[pn.Report] | None) -> str:
    """Return a script that checks the model, and plots the evidence if there is any."""
    options = f"tolerance={settings.viewing.tolerance!r}, seed={settings.solving.seed}"
    if filters:
        options += ", filters=True"
    lines = [f"report = pn.check(model, {options})", "print(report)"]
    if drawing:
        lines.append(_plot("report", drawing.arguments))
    return _script(settings, lines)


def of_answer(
    settings: Settings,
    asked: Asked,
    drawing: Drawing[Any],
    across: tuple[Asked, Drawing[Sweep]] | None,
) -> str:
    """Return a script that asks the question, and plots the answer and any sweep `across`.

    A sweep comes with its own request, which is looser.
    """
    lines = [f"question = {asked.question!r}", f"answer = {_ask(asked)}", "print(answer)"]
    paragraphs = [[*lines, _plot("answer", drawing.arguments, default=answers.distribution)]]
    if across:
        rough, (name, values, _) = across[0], across[1].measured
        paragraphs.append([f"rough = {_ask(rough)}", _plot("rough", {"over": {name: values}})])
    return _script(settings, *paragraphs)


def _ask(asked: Asked) -> str:
    options = {"accuracy": asked.accuracy, "seed": asked.seed, "max_steps": asked.max_steps}
    given = (f"{name}={value!r}" for name, value in options.items() if value is not None)
    return f"pn.ask(model, question, {', '.join(given)})"


def simulation(truth: ModelChoice, found: Simulated, seed: int) -> Paragraph:
    """Return the lines that simulate these data again, as `data`."""
    model, substeps = truth.build(), found.substeps
    first, last = found.first, found.first + len(found.data)
    return [
        *_model(truth),
        f"model = model.with_span({model.t0!r}, {model.t0 + ROWS * found.gap!r})",
        f"fine = pn.sample_brownian(model, {ROWS * substeps}, seed={seed})",
        f"path = pn.reference(model, fine)[0, ::{substeps}][{first}:{last}]",
        f"times = [model.t0 + {found.gap!r} * k for k in range({first}, {last})]",
        "data = pd.DataFrame(path, times, model.names)",
    ]


def fit(
    request: FitRequest,
    data: Paragraph,
    view: dict[str, Any],
    has: Collection[str],
    forecast: Paragraph,
) -> str:
    """Return a script that runs the lines `data`, fits the model, plots it and runs `forecast`.

    `view` holds options for every plot. `has` may name a "truth" and a "correction".
    """
    given = request.options().items()
    spelled = (f"    {k}={_solver(v) if k == 'solver' else repr(v)}," for k, v in given)
    call = ["fit = pn.fit(", "    model,", "    data,", *spelled, ")", "print(fit)"]
    if "correction" in has:
        call.append("print(fit.corrected())")
    with_truth = "fit, truth=data" if "truth" in has else "fit"
    plots = [_plot(with_truth, view), _plot(with_truth, {"view": "smoothed", **view})]
    plots += [_plot("fit", {"view": name, **view}) for name in ("residuals", "simulations")]
    imports = ["import pnsde_core as pn"]
    if any("pd." in line for line in (*data, *forecast)):
        imports.insert(0, "import pandas as pd")
    return _joined(imports, data, _model(request.choice), call, plots + forecast)


def forecast(
    data: Observations, k: int, view: dict[str, Any], length: float, held: Mapping[str, float]
) -> Paragraph:
    """Return the lines that forecast series k. `pn.plot` draws only the usual forecast."""
    if length == usual_length(data, k) and not held:
        return [_plot("fit", {"view": "forecast", **view})]
    times = data.clock.times(times_ahead(data, k, length)[[0, -1]], data.series[k].origin)
    now, end = (times if times.dtype.kind == "f" else times.astype(str)).tolist()
    arguments = [repr([end])]
    if data.has_labels:
        arguments.append(f"series={view['series']!r}")
    if held:
        arguments.append(f"inputs=pd.DataFrame({held!r}, [{now!r}])")
    return [f"print(fit.forecast({', '.join(arguments)}))"]


def _script(settings: Settings, *paragraphs: Paragraph) -> str:
    return _joined(["import pnsde_core as pn"], _model(settings.choice), *paragraphs)


def _joined(*paragraphs: Paragraph) -> str:
    return "\n\n".join("\n".join(lines) for lines in paragraphs) + "\n"


def _plot(result: str, arguments: Mapping[str, Any], default: View[Any] | None = None) -> str:
    """Return a call of `pn.plot`, without the arguments that change nothing."""
    given = {name: v for name, v in arguments.items() if not _is_unset(v)}
    if default and given["view"] == default.name:
        del given["view"]
    return f"pn.plot({', '.join([result, *(f'{k}={v!r}' for k, v in given.items())])}).show()"


def _is_unset(value: Any) -> bool:
    return value is None or value is False or (isinstance(value, list) and not value)


def _plot_runs(drawing: Drawing[Any]) -> str:
    arguments = dict(drawing.arguments)
    if not drawing.chart.can_part_scales:
        arguments.pop("own_scales", None)
    if drawing.shows_fine_path:
        arguments["brownian"] = _Variable("fine")
    result = "solutions, truths" if len(drawing.runs) > 1 else "solution, truth"
    return _plot(result, arguments, default=paths.paths)


class _Variable(str):
    """This is a name in the script, which is written without quotes."""

    __repr__ = str.__str__


def _solved(settings: Settings, runs: Sequence[SolverRun]) -> list[Paragraph]:
    """Return paragraphs that define `solution` and `truth` or, for several runs, lists of them."""
    paragraphs = [["solutions, truths = [], []"]] if len(runs) > 1 else []
    seed, last_reference = settings.solving.seed, None
    for run in runs:
        reference = run.measure(_provenance)
        lines = _reference(seed, reference) if reference != last_reference else []
        if tolerance_of(run.solver):
            noise = f"steps={run.steps}, brownian=fine"
        else:
            noise = f"brownian=fine.coarsen({reference.fine_steps // run.steps})"
        lines.append(f"solver = {_solver(run.solver)}")
        lines.append(f"solution = pn.solve(model, solver, {noise}, seed={seed}, throw=False)")
        if run.calibration:
            lines.append(f"solution = pn.calibrate(solution, {run.calibration!r})")
        if len(runs) > 1:
            lines += ["solutions.append(solution)", "truths.append(truth)"]
        paragraphs.append(lines)
        last_reference = reference
    return paragraphs


def _provenance(truth: Truth) -> Provenance:
    return truth.provenance


def _reference(seed: int, reference: Provenance) -> Paragraph:
    """Return the lines that define the fine Brownian paths `fine`, and `truth` on them."""
    method, fine_steps, count, is_adaptive, stand_in_steps = reference
    lines = [f"fine = pn.sample_brownian(model, {BASE_STEPS}, paths={count}, seed={seed})"]
    if fine_steps != BASE_STEPS:
        lines.append(f"fine = pn.sample_brownian(model, {fine_steps}, seed={seed}, given=fine)")
    if is_adaptive:
        return [*lines, "truth = None  # plot solves the same paths again, in far more detail."]
    if stand_in_steps:
        options = f"brownian=fine, seed={seed}, throw=False"
        call = f"pn.solve(model, {_solver(STAND_IN)}, {stand_in_steps}, {options})"
        return [*lines, f"truth = {call}.mean  # Equal steps fail on this model."]
    return [*lines, f"truth = pn.reference(model, fine, {method!r}, throw=False)"]


def _model(choice: ModelChoice) -> Paragraph:
    lines = [f"model = pn.load_model({choice.name!r})"]
    if choice.name == TYPED:
        # The text goes through repr, so that nothing in it can become code.
        quoted = (f"    {line + chr(10)!r}" for line in choice.text.rstrip().split("\n"))
        lines = ["model = pn.parse_model(", *quoted, ")"]
    if choice.params:
        lines.append(f"model = model.with_params(**{dict(choice.params)!r})")
    if (choice.t0, choice.t1) != (None, None):
        model = choice.build()
        lines.append(f"model = model.with_span({model.t0!r}, {model.t1!r})")
    return lines


def _listed(solvers: Sequence[pn.Solver | str]) -> Paragraph:
    return ["solvers = [", *(f"    {_solver(solver)}," for solver in solvers), "]"]


def _solver(solver: SolverOrName) -> str:
    if not isinstance(solver, pn.Solver):
        return repr(solver)
    arguments, taken = [repr(solver.algorithm)], settings_taken_by(solver.algorithm)
    if "linearisation" in taken:
        arguments.append(repr(solver.linearisation))
    if has_papers_prior(solver):
        taken = [name for name in taken if name not in ("prior", "order")]
    named = [name for name in settings_of(solver) if name in (*taken, "tolerance")]
    arguments += [f"{name}={getattr(solver, name)!r}" for name in named if name != "linearisation"]
    return f"pn.Solver({', '.join(arguments)})"
