"""This module declares the flags of `pnsde ask`, and prints the answer to a question."""

import argparse
import json
import re
import warnings
from collections.abc import Sequence
from pathlib import Path

from pnsde_core.cli.status import PASSED, WARNINGS
from pnsde_core.language.errors import ModelError
from pnsde_core.models.sde import SDE
from pnsde_core.questions.ask import ask

_LEADING_MINUS = re.compile(r"-(?!-|h$)")


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="MODEL", help="a model file, or a built-in model's name")
    add("question", type=_unshielded, metavar="QUESTION", help="such as 'max(x) > 1'")
    add("--json", action="store_true", help="print the answer as JSON")
    usual = "1%% of a typical value, or 0.005 for a probability"
    add("--accuracy", type=float, help=f"the interval's half-width (default: {usual})")
    add("--seed", type=int, default=0, help="default: %(default)s")
    add("--max-steps", type=int, help="the most steps for all paths together")


def shielded(words: Sequence[str]) -> list[str]:
    """Put a space before a question such as -x, which argparse would take for a flag."""
    start = words.index("ask") if "ask" in words else len(words)
    return [*words[:start], *(f" {w}" if _LEADING_MINUS.match(w) else w for w in words[start:])]


def _unshielded(word: str) -> str:
    return word[1:] if word.startswith(" -") else word


def run(model: SDE, arguments: argparse.Namespace) -> int:
    """Answer the question as the flags say, and print the answer with its findings."""
    options = {name: getattr(arguments, name) for name in ("accuracy", "seed", "max_steps")}
    try:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # It prints them.
            answer = ask(model, arguments.question, **options)
    except ModelError:
        raise
    except ValueError as error:
        raise ValueError(_in_flags(str(error))) from error
    print(json.dumps(answer.to_dict(), indent=2) if arguments.json else _in_flags(str(answer)))
    return PASSED if answer.passed else WARNINGS


def _in_flags(message: str) -> str:
    """Reword one of the library's messages, so that it names flags in place of arguments."""
    arguments = r"^(?:accuracy|seed)(?= must)|\bmax_steps\b"
    return re.sub(arguments, lambda found: f"--{found[0].replace('_', '-')}", message)
