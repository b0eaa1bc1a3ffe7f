"""The columns beside the time, as floats."""

import contextlib
from typing import Any

import numpy as np
import pandas as pd

from pnsde_core import validation
from pnsde_core.series import numbers, patterns
from pnsde_core.series.errors import Ambiguous, quoted
from pnsde_core.series.layout.table import Table
from pnsde_core.series.times import clocks

NO_NUMBERS = (
    "The table has times, but no numbers. Add a column of values, or name the words that stand for "
    "a missing one."
)


def values_in(
    table: Table, used: list[str], decimal: str | None, missing: Any, notes: list[str]
) -> pd.DataFrame:
    numeric = [name for name, cells in table.values.items() if numbers.is_numeric(cells)]
    rest = table.values.drop(columns=used, errors="ignore")
    wanted = [name for name in numeric if name in rest]
    durations = [name for name, cells in rest.items() if patterns.always(cells, "-?[0-9]+ day.*")]
    _require_no_words(table, wanted)
    if not (wanted or durations):
        raise ValueError(NO_NUMBERS)
    left_out = {
        "are further dates or times": [n for n in rest if n not in (*wanted, *durations)],
        "are empty or mostly words": [n for n in table.written if n not in (*table.values, *used)],
    }
    for reason, names in left_out.items():
        notes += [f"Left out, as they {reason}: {', '.join(map(quoted, names[:10]))}."] * bool(
            names
        )
    if any(rest[name].str.endswith("%").any() for name in wanted):
        notes.append("Percentages are read as they stand: 5% is 5.")
    values = pd.DataFrame(index=rest.index)
    if wanted:
        values = numbers.numbers_in(table.values[numeric], decimal, table.cells.delimiter, wanted)
    for name in durations:
        is_given = (rest[name] != "").to_numpy()
        values.loc[is_given, name] = clocks.seconds_in(rest[name][is_given], notes)
        notes.append(f"The durations in {quoted(name)} are read in seconds.")
    values = values[[name for name in rest if name in values]]
    return values.mask(values.isin(codes_and_words(missing)[0]))


def codes_and_words(given: Any) -> tuple[list[float], list[str]]:
    """What stands for a missing value. Text that spells a number is both."""
    each = np.ravel(np.array(given, object)).tolist()
    words = [word.strip() for word in each if isinstance(word, str)]
    codes = validation.finite_array("missing", [c for c in each if not isinstance(c, str)]).tolist()
    for word in words:
        with contextlib.suppress(ValueError):
            codes.append(float(word))
    return codes, words


def _require_no_words(table: Table, names: list[str]) -> None:
    for name in names:
        if len(words := table.written[name][table.is_word[name].to_numpy()]):
            raise Ambiguous(
                f"Line {words.index[0]} has {quoted(words.iloc[0])} in the column {quoted(name)}, "
                "which is no number. Mend it, unless it stands for a missing value.",
                "missing",
                {word: f"Read {word} as missing" for word in words.unique()[:8]},
            )
