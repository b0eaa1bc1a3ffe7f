"""This module applies the argument `missing`, and finds the values that it should perhaps name."""

import contextlib
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pnsde_core import validation
from pnsde_core.cautions import Caution, Code
from pnsde_core.series.errors import quoted

MANY_ZEROS = Code("many-exact-zeros")

Marks = float | str | Sequence[float | str]

# Zeros are pointed out if there are so many, they are this share of the values, and the nearest
# value is this many usual spacings away. All three are empirical, and trade a needless note on
# counts or rainfall against passing over a 0 that stands for "not measured".
_LEAST_ZEROS, _ZERO_SHARE, _ZERO_DISTANCE = 3, 0.1, 3


class Missing(NamedTuple):
    """These are the user's marks for a missing value, in all columns and in single ones."""

    everywhere: list[float | str]
    by_column: dict[str, list[float | str]]

    @classmethod
    def of(cls, given: Marks | Mapping[str, Marks]) -> "Missing":
        """Check the argument `missing`, and sort its marks."""
        if isinstance(given, Mapping):
            return cls([], {name: _listed(marks) for name, marks in given.items()})
        return cls(_listed(given), {})

    def words(self) -> set[str]:
        """Return the text that is missing in every column, in lower case."""
        return {mark.lower() for mark in self.everywhere if isinstance(mark, str)}

    def own_marks(self, name: str) -> list[float | str]:
        """Return the marks for this column alone, from a mapping or from text such as "DV=0"."""
        texts = (mark for mark in self.everywhere if isinstance(mark, str))
        found = (re.fullmatch(f"{re.escape(name)} *= *(.+)", text) for text in texts)
        return [*self.by_column.get(name, ()), *(match[1] for match in found if match)]

    def words_of_any_column(self) -> set[str]:
        """Return the words that are missing in some column, before the names are known."""
        marks = [mark for marks in self.by_column.values() for mark in marks]
        for text in self.words():
            marks += [text[sign.end() :] for sign in re.finditer("= *", text)]
        return {mark.lower() for mark in marks if isinstance(mark, str) and not _numbers([mark])}

    def removed_from(self, values: pd.DataFrame, grid: pd.DataFrame) -> pd.DataFrame:
        """Return the values with NaN for the marked numbers. Refuse marks for an unknown column.

        Text such as "n=0" names no column if the file's `grid` has it as a cell.
        """
        named = list(self.by_column)
        for text in self.everywhere:
            if isinstance(text, str) and (pair := re.fullmatch(r"(.*?[^\W\d][^<>=]*)=.+", text)):
                is_known = any(map(Missing([text], {}).own_marks, values))
                if not (is_known or grid.map(str.lower).eq(text.lower()).any(axis=None)):
                    named.append(pair[1].strip())
        for name in named:
            validation.one_of("column for missing values", name, list(values))
        codes = {name: _numbers([*self.everywhere, *self.own_marks(name)]) for name in values}
        return values.mask(values.isin(codes))


def has_suspect_zeros(values: np.ndarray) -> bool:
    """Return whether many values are exactly 0, and the others keep well to one side of it."""
    values = values[np.isfinite(values)]
    others, zeros = np.unique(values[values != 0]), (values == 0).sum()
    if zeros < max(_LEAST_ZEROS, _ZERO_SHARE * len(values)) or len(others) < 3:
        return False
    return bool(max(others[0], -others[-1]) > _ZERO_DISTANCE * np.median(np.diff(others)))


def about_zeros(column: pd.Series) -> Caution:
    """Return the note that a column's zeros may stand for a missing value."""
    return MANY_ZEROS.caution(
        f"In {quoted(column.name)}, {(column == 0).sum():,} of {column.count():,} values are "
        f'exactly 0. If that means "not measured", give {f"{column.name}=0"!r} as a missing value.'
    )


def _listed(given: Any) -> list[float | str]:
    items = np.ravel(np.array(given, object)).tolist()
    codes = validation.finite_array("missing", [c for c in items if not isinstance(c, str)])
    return [*codes.tolist(), *(word.strip() for word in items if isinstance(word, str))]


def _numbers(marks: Sequence[float | str]) -> list[float]:
    """Return the marks that are numbers, or spell one."""
    numbers = []
    for mark in marks:
        with contextlib.suppress(ValueError):
            numbers.append(float(mark))
    return numbers
