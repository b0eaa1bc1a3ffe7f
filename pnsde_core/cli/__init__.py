"""This package is the `pnsde` command, which starts the dashboard or runs a subcommand."""

import sys
from collections.abc import Sequence

from pnsde_core.cli import dashboard
from pnsde_core.cli.status import BAD_INPUT, INTERRUPTED


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, or with the process's own. Return its exit status."""
    arguments, rest = dashboard.options().parse_known_args(argv)
    if rest:  # A subcommand loads the whole library. The dashboard does that in the background.
        from pnsde_core.cli.commands import full_parser

        arguments = full_parser().parse_args(argv)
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
