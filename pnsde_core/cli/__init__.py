"""This package is the `pnsde` command, which starts the dashboard or runs a subcommand."""

import argparse
import sys
from collections.abc import Sequence

from pnsde_core import interrupts
from pnsde_core.cli import dashboard, streams
from pnsde_core.cli.status import BAD_INPUT, BROKEN_PIPE


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, or with the process's own. Return its exit status."""
    if argv is None:  # Otherwise the process is a caller's, and must outlive the command.
        interrupts.end_at_once()
    try:
        with streams.prepared():
            arguments = _parsed(argv)
            return int(arguments.run(arguments))
    except BrokenPipeError:  # The reader has had enough, as `head` does.
        return BROKEN_PIPE
    except (ValueError, OSError) as error:
        print(f"pnsde: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print(interrupts.MESSAGE, file=sys.stderr)
        return interrupts.STATUS


def _parsed(argv: Sequence[str] | None) -> argparse.Namespace:
    arguments, rest = dashboard.options().parse_known_args(argv)
    if not rest:
        return arguments
    # A subcommand loads the whole library. The dashboard does that in the background.
    from pnsde_core.cli.asking import shielded
    from pnsde_core.cli.commands import full_parser

    return full_parser().parse_args(shielded(sys.argv[1:] if argv is None else argv))
