"""What a file leaves open, and how its text is quoted."""

import shlex
from collections.abc import Mapping

import numpy as np
import pandas as pd


class Ambiguous(ValueError):
    """The file has several readings. `option` is the argument that chooses among `choices`."""

    def __init__(self, reason: str, option: str, choices: Mapping[str, str]) -> None:
        self.reason, self.option, self.choices = reason, option, dict(choices)
        listed = " or ".join(f"{option}={choice!r}" for choice in list(choices)[:6])
        self._empty = f" With an empty name: {choices[''].lower()}." if "" in choices else ""
        super().__init__(f"{reason} Pass {listed}.{self._empty}")

    def for_the_command(self) -> str:
        listed = " or ".join(map(shlex.quote, list(self.choices)[:8]))
        return f"{self.reason} Add --{self.option.replace('_', '-')} with {listed}.{self._empty}"


def require(is_good: np.ndarray, cells: pd.Series, what: str) -> None:
    """For a column of times."""
    if not is_good.all():
        row = is_good.argmin()
        raise ValueError(
            f"Line {cells.index[row]} has {quoted(cells.iloc[row])}, which is no {what}. Mend it, "
            "or give the time format, such as '%d.%m.%Y %H:%M'."
        )


def quoted(text: object) -> str:
    text = str(text)
    return repr(text if len(text) <= 40 else text[:40] + "…")
