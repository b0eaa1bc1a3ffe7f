"""This module declares the subcommands and their flags, and runs them."""

import argparse
import contextlib
import json
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import pandas as pd

from pnsde_core import encoding
from pnsde_core.analysis.check.run import DEFAULT_TOLERANCE, check
from pnsde_core.cli import asking, dashboard, solving
from pnsde_core.cli.status import BAD_INPUT, PASSED, WARNINGS
from pnsde_core.findings import jsonable
from pnsde_core.fitting.fit import fit
from pnsde_core.fitting.problem.inputs import HOLD, INTERPOLATIONS
from pnsde_core.fitting.problem.measures import asked_for, formulas_in, set_by_columns
from pnsde_core.fitting.problem.preparation import STARTS
from pnsde_core.fitting.problem.roles import likely_inputs
from pnsde_core.fitting.problem.timeline import SECONDS_IN
from pnsde_core.fitting.result import Fit, as_lines, best_estimate
from pnsde_core.fitting.simulation import forecast
from pnsde_core.language.errors import ModelError, excerpt
from pnsde_core.language.limits import MAX_CHARACTERS
from pnsde_core.language.model.files import model_text
from pnsde_core.language.model.loading import load_model, parse_model
from pnsde_core.models.catalogue import BUILT_IN
from pnsde_core.models.sde import SDE
from pnsde_core.plots.tables import smoothed_csv
from pnsde_core.series.errors import Ambiguous
from pnsde_core.series.examples import EXAMPLES
from pnsde_core.series.groups import REPEATS
from pnsde_core.series.layout.files import contents
from pnsde_core.series.numbers import DECIMALS
from pnsde_core.series.reader import Options, parse, series_in, table_in
from pnsde_core.series.times.dates import ORDERS
from pnsde_core.solvers.solver import Solver


def full_parser() -> argparse.ArgumentParser:
    """Return the parser of the dashboard's flags and of every subcommand."""
    parser = argparse.ArgumentParser(
        "pnsde",
        description="Probabilistic solvers for SDEs. With no command, start the dashboard.",
        parents=[dashboard.options()],
        allow_abbrev=False,
    )
    commands = parser.add_subparsers(title="commands")

    solve = commands.add_parser(
        "solve",
        help="write a model's paths and bands as CSV",
        description="Solve a model, and write CSV. Exits with 0, 1 on warnings, 2 on bad input.",
        allow_abbrev=False,
    )
    solving.add_options(solve)
    solve.set_defaults(run=_solve, json=False)

    checking = commands.add_parser(
        "check",
        help="check a model file",
        description="Check a model file. Exits with 0 on a pass, 1 on warnings, 2 on bad input.",
        allow_abbrev=False,
    )
    checking.add_argument("file", type=Path, metavar="FILE")
    checking.add_argument("--json", action="store_true", help="print the report as JSON")
    checking.add_argument(
        "--tolerance",
        type=float,
        default=DEFAULT_TOLERANCE,
        help="the error allowed, as a share of each coordinate's scale (default: %(default)s)",
    )
    checking.add_argument(
        "--filters", action="store_true", help="compare the paper's filters, whatever that costs"
    )
    checking.set_defaults(run=_check)

    ask = commands.add_parser(
        "ask",
        help="answer a question about a model's paths",
        description="Answer a question. Exits with 0 on a pass, 1 on warnings, 2 on bad input.",
        allow_abbrev=False,
    )
    asking.add_options(ask)
    ask.set_defaults(run=_ask)

    fitting = commands.add_parser(
        "fit",
        help="fit a model file to a time series",
        description="Fit a model to data. Exits with 0 on a pass, 1 on warnings, 2 on bad input.",
        allow_abbrev=False,
    )
    _add_fit_options(fitting)
    fitting.set_defaults(run=_fit)

    exporting = commands.add_parser(
        "export",
        help="write lessons as web pages",
        description="Write lessons as web pages that need no server and no network.",
        allow_abbrev=False,
    )
    add = exporting.add_argument
    add("folder", type=Path, metavar="FOLDER")
    choose = exporting.add_mutually_exclusive_group().add_argument
    choose(
        "--lesson", action="append", default=[], help="only this one, by number or name; repeatable"
    )
    choose("--all", action="store_true", help="the built-in lessons as well as those of --lessons")
    # With no default, so that it may stand before the command too.
    add(
        "--lessons", type=Path, metavar="FOLDER", default=argparse.SUPPRESS, help="your own lessons"
    )
    exporting.set_defaults(run=dashboard.export)

    reproducing = commands.add_parser(
        "reproduce", help="rerun the paper's experiments", allow_abbrev=False
    )
    reproducing.add_argument("--paths", type=int, default=100_000, help="default: %(default)s")
    reproducing.add_argument(
        "--output", type=Path, default="reproduction", metavar="FOLDER", help="default: %(default)s"
    )
    reproducing.set_defaults(run=_reproduce)
    return parser


def _add_fit_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="MODEL", help="a model file, or a built-in model's name")
    examples = ", ".join(EXAMPLES)
    add("data", type=Path, metavar="DATA", help=f"a text file, an .xlsx workbook, or: {examples}")
    add("--json", action="store_true", help="print the fit as JSON")
    add("--free", nargs="*", metavar="NAME", help="parameters, or starts: 'v(0)' (default: all)")
    add("--columns", nargs="+", metavar="X=COLUMN", help="default: matched by name")
    add("--observe", nargs="+", metavar="COLUMN=FORMULA", help="such as 'log(cases)=log(rho I)'")
    add("--inputs", nargs="*", metavar="NAME=COLUMN", help="what varies in time (default: by name)")
    add("--interpolation", choices=INTERPOLATIONS, default=HOLD, help="of inputs between rows")
    add("--start", choices=STARTS, default="data", help="begin at the first row, or as the model")
    add("--time-unit", choices=SECONDS_IN, help="needed for dates")
    add("--origin", metavar="TIME", help="the time at which the model begins, or: first, each")
    add("--observation-noise", metavar="SD", help="a standard deviation, or: fit")
    add("--marginalised", action="store_true", help="use the paper's marginalised EKF0")
    add("--corrected", action="store_true", help="also correct the estimates by simulation")
    add("--forecast", nargs="+", metavar="TIME", help="also forecast the state at these times")
    add("--future-inputs", type=Path, metavar="FILE", help="a table of the inputs to forecast with")
    add("--smoothed", type=Path, metavar="FILE", help="write the smoothed state to a new CSV file")
    add("--save", type=Path, metavar="FILE", help="write the fitted model to a new file")
    add = parser.add_argument_group("reading the data").add_argument
    add("--header", type=int, metavar="LINE", help="the line with the names, from 1; 0 for none")
    add("--time", action="append", metavar="COLUMN", help="the time's column; repeat for several")
    add("--time-format", metavar="FORMAT", help="such as %%d.%%m.%%Y or %%M:%%S")
    add("--by", metavar="COLUMN", help="the column that tells several series apart")
    add("--date-order", choices=ORDERS, help="for dates such as 01/02/03")
    add("--decimal", choices=DECIMALS, metavar="MARK", help="a point or a comma")
    add("--repeats", choices=REPEATS, help="what to keep of rows with the same time")
    add("--missing", nargs="+", default=(), metavar="CODE", help="such as -999 or BLQ")
    add("--sheet", help="default: the first with a table")


def _solve(arguments: argparse.Namespace) -> int:
    with _reporting_errors(arguments) as read_model:
        return solving.run(read_model(), arguments)


def _check(arguments: argparse.Namespace) -> int:
    with _reporting_errors(arguments) as read_model:
        report = check(read_model(), tolerance=arguments.tolerance, filters=arguments.filters)
    print(json.dumps(report.to_dict(), indent=2) if arguments.json else report)
    return PASSED if report.passed else WARNINGS


def _ask(arguments: argparse.Namespace) -> int:
    with _reporting_errors(arguments) as read_model:
        model = read_model()
    with _reporting_errors(arguments, arguments.question, "In the question"):
        return asking.run(model, arguments)


def _fit(arguments: argparse.Namespace) -> int:
    """Run `pnsde fit`, with the correction, the saved model and the forecast that it asks for."""
    with _reporting_errors(arguments) as read_model:
        for flag, path in (("--save", arguments.save), ("--smoothed", arguments.smoothed)):
            if path and path.exists():
                raise ValueError(f"{path} exists already. Give {flag} a new name.")
        if arguments.future_inputs and not arguments.forecast:
            raise ValueError("--future-inputs serves a forecast. Add --forecast with its times.")
        result = _fitted(read_model(), arguments)
    as_json, parts, status = result.to_dict(), [str(result)], PASSED if result.passed else WARNINGS
    # The fit is printed even if what follows from it fails.
    try:
        if arguments.corrected:
            as_json["corrected"] = jsonable(result.corrected().to_dict("index"))
            parts.append(f"Corrected by simulation:\n{as_lines(result.corrected())}")
        if arguments.save:
            text = result.model_text(corrected=arguments.corrected)
            with arguments.save.open("x", encoding="utf-8") as file:
                file.write(text)
        if arguments.smoothed:
            text = smoothed_csv(result)
            with arguments.smoothed.open("x", encoding="utf-8", newline="") as file:
                file.write(text)
        if arguments.forecast:
            times = list(map(_number_or_text, arguments.forecast))
            future = _future_inputs(arguments)
            table, cautions = forecast.table(best_estimate(result), times, None, 0, future)
            for caution in cautions:
                print(f"pnsde: {caution}", file=sys.stderr)
            as_json["forecast"] = jsonable(table.to_dict("records"))
            parts.append(f"Forecast, with a 95% band:\n{table.to_string(index=False)}")
    except (ValueError, OSError) as error:
        as_json["error"], status = str(error), BAD_INPUT
    print(json.dumps(as_json, indent=2, default=str) if arguments.json else "\n\n".join(parts))
    if status == BAD_INPUT:
        print(f"pnsde: {as_json['error']}", file=sys.stderr)
    return status


def _fitted(model: SDE, arguments: argparse.Namespace) -> Fit:
    """Read the data and fit the model, as the flags say."""
    path = arguments.data
    options = Options(*(getattr(arguments, name) for name in Options._fields))
    series = parse(contents(path if path.exists() else EXAMPLES.get(str(path), path)), options)
    for note in series.notes:
        print(f"pnsde: {note}", file=sys.stderr)
    columns, inputs = _pairs(arguments.columns) or None, _pairs(arguments.inputs)
    observe = formulas_in(arguments.observe or ())
    if arguments.free is None:
        measured = asked_for(list(series.data), columns, observe)
        driven = likely_inputs(model, series.data, measured) if inputs is None else inputs
        given = {*set_by_columns(model, series.data), *driven}
        free = [name for name in model.params if name not in given]
    else:
        free = list(filter(None, ",".join(arguments.free).split(",")))
    return fit(
        model,
        series.data,
        free,
        columns=columns,
        time_unit=arguments.time_unit,
        observation_noise=_number_or_text(arguments.observation_noise),
        solver=Solver("marginalised") if arguments.marginalised else None,
        start=arguments.start,
        observe=observe,
        inputs=inputs,
        interpolation=arguments.interpolation,
        origin=_number_or_text(arguments.origin),
    )


def _future_inputs(arguments: argparse.Namespace) -> pd.DataFrame | None:
    """Read the table of future inputs, if there is one. Its cells are written as the data's are."""
    if not arguments.future_inputs:
        return None
    shared = ("time_format", "date_order", "decimal")
    options = Options(**{name: getattr(arguments, name) for name in shared})
    try:
        table = table_in(contents(arguments.future_inputs), options)
        by = arguments.by if arguments.by in table.written else None  # Else it serves all series.
        return series_in(table, options._replace(by=by)).data
    except ValueError as error:
        raise ValueError(f"In {arguments.future_inputs}: {error}") from error


def _pairs(words: list[str] | None) -> dict[str, str] | None:
    """Turn words such as x=hare into a mapping."""
    return None if words is None else dict(word.partition("=")[::2] for word in words)


def _number_or_text(text: str) -> float | str:
    with contextlib.suppress(TypeError, ValueError):
        return float(text)
    return text


@contextlib.contextmanager
def _reporting_errors(
    arguments: argparse.Namespace, text: str = "", source: str = ""
) -> Iterator[Callable[[], SDE]]:
    """Yield a function that reads the model, and put any error in the command's own terms.

    An error names flags in place of arguments, shows the faulty line of a model, and is printed as
    JSON too if that was asked for. `text` and `source` are for a fault that is not in the model.
    """
    name = str(arguments.file)

    def read_model() -> SDE:
        nonlocal text
        if name in BUILT_IN and not arguments.file.exists():
            return load_model(name)
        data = encoding.read_bytes(arguments.file, max_characters=MAX_CHARACTERS)
        text = encoding.decode(data)  # For the excerpt under an error.
        return parse_model(model_text(data))

    try:
        yield read_model
    except ValueError as error:
        message = error.for_the_command() if isinstance(error, Ambiguous) else str(error)
        if arguments.json:
            place = {name: getattr(error, name, None) for name in ("line", "column")}
            print(json.dumps({"error": message, **place}))
        if isinstance(error, ModelError):
            message = f"{source or name}: {error}\n{excerpt(text, error)}"
        raise ValueError(message) from error


def _reproduce(arguments: argparse.Namespace) -> int:
    from pnsde_core.reproduction.run import reproduce

    print(reproduce(arguments.paths, arguments.output))
    return PASSED
