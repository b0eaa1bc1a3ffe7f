"""This module has the reader's errors, and quotes a file's text in messages."""

import shlex
from collections.abc import Mapping

import numpy as np
import pandas as pd

# These limits keep a message short, whatever the file holds.
MAX_LISTED = 10  # Columns or series in a list.
MAX_CHOICES = 6  # Alternatives in a question.
_MAX_FLAG_CHOICES = 8  # A flag's values are shorter than an argument's.
_MAX_QUOTED = 40  # Characters.


class Ambiguous(ValueError):
    """This error says that a file can be read in several ways, and how to choose one.

    Attributes:
        reason: What the file leaves open.
        option: The name of the argument that settles it.
        choices: Each value that the argument may take, with a label for a button.
    """

    def __init__(self, reason: str, option: str, choices: Mapping[str, str]) -> None:
        self.reason, self.option, self.choices = reason, option, dict(choices)
        listed = " or ".join(f"{option}={choice!r}" for choice in list(choices)[:MAX_CHOICES])
        self._about_empty = f" With an empty name: {choices[''].lower()}." if "" in choices else ""
        super().__init__(f"{reason} Pass {listed}.{self._about_empty}")

    def for_the_command(self) -> str:
        """Return the message with the command's flag in place of the Python argument."""
        listed = " or ".join(map(shlex.quote, list(self.choices)[:_MAX_FLAG_CHOICES]))
        return (
            f"{self.reason} Add --{self.option.replace('_', '-')} with {listed}.{self._about_empty}"
        )


def require(is_good: np.ndarray, cells: pd.Series, what: str) -> None:
    """Refuse the first cell of a time column that is not good, saying that it is no `what`."""
    if not is_good.all():
        row = is_good.argmin()
        raise ValueError(
            f"Line {cells.index[row]} has {quoted(cells.iloc[row])}, which is no {what}. Mend it, "
            "or give the time format, such as '%d.%m.%Y %H:%M'."
        )


def quoted(text: object) -> str:
    """Return a file's text in quotation marks, cut short if it is long."""
    text = str(text)
    return repr(text if len(text) <= _MAX_QUOTED else text[:_MAX_QUOTED] + "…")
