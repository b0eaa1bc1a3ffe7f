"""The `pnsde` command."""

import argparse
import json
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from pnsde_core import encoding
from pnsde_core.analysis.check.run import DEFAULT_TOLERANCE, check
from pnsde_core.language.errors import ModelError, excerpt
from pnsde_core.language.limits import MAX_CHARACTERS
from pnsde_core.language.loading import parse_model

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
    checking.set_defaults(run=_check)

    reproducing = commands.add_parser(
        "reproduce", help="rerun the paper's experiments", allow_abbrev=False
    )
    reproducing.add_argument("--paths", type=int, default=100_000, help="default: %(default)s")
    reproducing.add_argument(
        "--output", type=Path, default="reproduction", metavar="FOLDER", help="default: %(default)s"
    )
    reproducing.set_defaults(run=_reproduce)
    return parser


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
    text = ""
    try:
        text = encoding.read_text(arguments.file, max_characters=MAX_CHARACTERS)
        report = check(parse_model(text), arguments.tolerance)
    except ValueError as error:
        if arguments.json:
            place = {name: getattr(error, name, None) for name in ("line", "column")}
            print(json.dumps({"error": str(error), **place}))
        if isinstance(error, ModelError):
            raise ValueError(f"{arguments.file}: {error}\n{excerpt(text, error)}") from error
        raise
    print(json.dumps(report.to_dict(), indent=2) if arguments.json else report)
    return PASSED if report.passed else WARNINGS


def _reproduce(arguments: argparse.Namespace) -> int:
    from pnsde_core.reproduction.run import reproduce

    print(reproduce(arguments.paths, arguments.output))
    return PASSED
