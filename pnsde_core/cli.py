"""The `pnsde` command."""

import argparse
import contextlib
import json
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from pnsde_core import encoding
from pnsde_core.analysis.check.report import Report
from pnsde_core.analysis.check.run import DEFAULT_TOLERANCE, check
from pnsde_core.fitting.fit import fit
from pnsde_core.fitting.inputs.timeline import SECONDS_IN
from pnsde_core.fitting.result import Fit
from pnsde_core.language.errors import ModelError, excerpt
from pnsde_core.language.limits import MAX_CHARACTERS
from pnsde_core.language.model.files import model_text
from pnsde_core.language.model.loading import load_model, parse_model
from pnsde_core.models.catalogue import BUILT_IN
from pnsde_core.models.sde import SDE
from pnsde_core.series.errors import Ambiguous
from pnsde_core.series.groups import REPEATS
from pnsde_core.series.layout.files import contents
from pnsde_core.series.numbers import DECIMALS
from pnsde_core.series.reader import Options, parse
from pnsde_core.series.times.dates import ORDERS
from pnsde_core.solvers.solver import Solver

PASSED, WARNINGS, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    # A console that cannot show θ should not end the run.
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        return int(arguments.run(arguments))
    except (ValueError, OSError) as error:
        print(f"pnsde: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("pnsde: interrupted.", file=sys.stderr)
        return INTERRUPTED


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "pnsde",
        description="Probabilistic solvers for SDEs. With no command, start the dashboard.",
        allow_abbrev=False,
    )
    parser.add_argument("--port", type=int, help="default: the first free one from 8501")
    parser.add_argument("--host", help="the address to listen on (default: 127.0.0.1)")
    parser.add_argument("--no-browser", action="store_true", help="do not open a browser")
    parser.add_argument("--lessons", type=Path, metavar="FOLDER", help="add your own lessons")
    parser.set_defaults(run=_dashboard)
    commands = parser.add_subparsers(title="commands")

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

    fitting = commands.add_parser(
        "fit",
        help="fit a model file to a time series",
        description="Fit a model to data. Exits with 0 on a pass, 1 on warnings, 2 on bad input.",
        allow_abbrev=False,
    )
    _add_fit_options(fitting)
    fitting.set_defaults(run=_fit)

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
    add("data", type=Path, metavar="DATA", help="a delimited text file or an .xlsx workbook")
    add("--json", action="store_true", help="print the fit as JSON")
    add("--free", nargs="*", metavar="NAME", help="the parameters to fit (default: all)")
    add("--columns", nargs="+", metavar="X=COLUMN", help="default: matched by name")
    add("--time-unit", choices=SECONDS_IN, help="needed for dates")
    add("--observation-noise", metavar="SD", help="a standard deviation, or: fit")
    add("--marginalised", action="store_true", help="use the paper's marginalised EKF0")
    add = parser.add_argument_group("reading the data").add_argument
    add("--time", metavar="COLUMN", help="the column with the times")
    add("--date-order", choices=ORDERS, help="for dates such as 01/02/03")
    add("--decimal", choices=DECIMALS, metavar="MARK", help="a point or a comma")
    add("--repeats", choices=REPEATS, help="what to keep of rows with the same time")
    add("--missing", nargs="+", type=float, default=(), metavar="CODE", help="such as -999")
    add("--sheet", help="default: the first with a table")


def _dashboard(arguments: argparse.Namespace) -> int:
    from streamlit.web import cli as streamlit

    if arguments.port is not None and not 0 < arguments.port < 2**16:
        raise ValueError(f"--port must be from 1 to 65535; got {arguments.port}.")
    if arguments.lessons:
        if not arguments.lessons.is_dir():
            raise ValueError(f"--lessons needs a folder of .md files; {arguments.lessons} is none.")
        os.environ["PNSDE_LESSONS"] = str(arguments.lessons.resolve())
    package = Path(__file__).parent
    installed, checkout = package / "_app" / "app.py", package.parent / "app.py"
    options = {
        "server.port": arguments.port,
        "server.address": arguments.host,
        "server.headless": arguments.no_browser,
    }
    flags = [f"--{name}={value}" for name, value in options.items() if value]
    app = installed if installed.exists() else checkout
    streamlit.main(["run", str(app), *flags], standalone_mode=False)
    return PASSED


def _check(arguments: argparse.Namespace) -> int:
    options = {"tolerance": arguments.tolerance, "filters": arguments.filters}
    return _judge(arguments, lambda model: check(model, **options))


def _fit(arguments: argparse.Namespace) -> int:
    def fit_to_file(model: SDE) -> Fit:
        options = Options(*(getattr(arguments, name) for name in Options._fields))
        series = parse(contents(arguments.data), options)
        for note in series.notes:
            print(f"pnsde: {note}", file=sys.stderr)
        free = model.params if arguments.free is None else ",".join(arguments.free).split(",")
        noise = arguments.observation_noise
        with contextlib.suppress(TypeError, ValueError):
            noise = float(noise)
        return fit(
            model,
            series.data,
            list(filter(None, free or ())),
            columns=arguments.columns
            and dict(pair.partition("=")[::2] for pair in arguments.columns),
            time_unit=arguments.time_unit,
            observation_noise=noise,
            solver=Solver("marginalised") if arguments.marginalised else None,
        )

    return _judge(arguments, fit_to_file)


def _judge(arguments: argparse.Namespace, judge: Callable[[SDE], Report | Fit]) -> int:
    text, name = "", str(arguments.file)
    try:
        if name in BUILT_IN and not arguments.file.exists():
            result = judge(load_model(name))
        else:
            data = encoding.read_bytes(arguments.file, max_characters=MAX_CHARACTERS)
            text = encoding.decode(data)  # For the excerpt under an error.
            result = judge(parse_model(model_text(data)))
    except ValueError as error:
        message = error.for_the_command() if isinstance(error, Ambiguous) else str(error)
        if arguments.json:
            place = {name: getattr(error, name, None) for name in ("line", "column")}
            print(json.dumps({"error": message, **place}))
        if isinstance(error, ModelError):
            message = f"{arguments.file}: {error}\n{excerpt(text, error)}"
        raise ValueError(message) from error
    print(json.dumps(result.to_dict(), indent=2) if arguments.json else result)
    return PASSED if result.passed else WARNINGS


def _reproduce(arguments: argparse.Namespace) -> int:
    from pnsde_core.reproduction.run import reproduce

    print(reproduce(arguments.paths, arguments.output))
    return PASSED
