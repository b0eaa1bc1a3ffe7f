"""The `pnsde` command."""

import sys
from collections.abc import Sequence

from pnsde_core.cli import dashboard
from pnsde_core.cli.status import BAD_INPUT, INTERRUPTED


def main(argv: Sequence[str] | None = None) -> int:
    arguments, rest = dashboard.options().parse_known_args(argv)
    if rest:  # These load the whole library, which the dashboard does in the background.
        from pnsde_core.cli.commands import parser_of_all

        arguments = parser_of_all().parse_args(argv)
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
