"""This module runs `pnsde` and `pnsde export`, the two commands that need the dashboard's code."""

import argparse
import gc
import importlib
import os
import sys
from pathlib import Path

from pnsde_core.cli.status import PASSED


def options() -> argparse.ArgumentParser:
    """Return the parser of the dashboard's flags, which imports nothing of the library."""
    parser = argparse.ArgumentParser("pnsde", add_help=False, allow_abbrev=False)
    parser.add_argument("--port", type=int, help="default: the first free one from 8501")
    parser.add_argument("--host", help="the address to listen on (default: 127.0.0.1)")
    parser.add_argument("--no-browser", action="store_true", help="do not open a browser")
    parser.add_argument("--lessons", type=Path, metavar="FOLDER", help="add your own lessons")
    parser.set_defaults(run=_dashboard)
    return parser


def _dashboard(arguments: argparse.Namespace) -> int:
    """Serve the dashboard until the process is stopped."""
    gc.freeze()  # What is imported so far lasts, and collecting would walk it at each import.
    from streamlit.web import cli as streamlit

    if arguments.port is not None and not 0 < arguments.port < 2**16:
        raise ValueError(f"--port must be from 1 to 65535; got {arguments.port}.")
    if lessons := _lessons_folder(arguments):
        os.environ["PNSDE_LESSONS"] = str(lessons.resolve())
    options = {
        "server.port": arguments.port,
        "server.address": arguments.host,
        "server.headless": arguments.no_browser,
    }
    flags = [f"--{name}={value}" for name, value in options.items() if value]
    streamlit.main(["run", str(_app_folder() / "app.py"), *flags], standalone_mode=False)
    return PASSED


def export(arguments: argparse.Namespace) -> int:
    """Write the lessons as web pages, and print each file's path and any fault in its lesson."""
    from streamlit import logger

    logger.set_log_level("error")  # Or each of its caches says that there is no server.
    sys.path.insert(0, str(_app_folder()))
    # The lessons belong to the dashboard, which is found at run time, as for `streamlit run`.
    write = importlib.import_module("pages.export.folder").write
    own = _lessons_folder(arguments)
    for page in write(arguments.folder, arguments.lesson, own, with_built_in=arguments.all):
        print(page.path, flush=True)
        for caution in page.cautions:
            print(f"{page.path.name}: {caution}", file=sys.stderr)
    return PASSED


def _lessons_folder(arguments: argparse.Namespace) -> Path | None:
    """Return the folder of the user's own lessons, if `--lessons` gives one."""
    if arguments.lessons and not arguments.lessons.is_dir():
        raise ValueError(f"--lessons needs a folder of .md files; {arguments.lessons} is none.")
    return arguments.lessons


def _app_folder() -> Path:
    """Return the folder with `app.py`: inside an installed package, or beside a checkout's."""
    package = Path(__file__).parents[1]
    return package / "_app" if (package / "_app").exists() else package.parent
