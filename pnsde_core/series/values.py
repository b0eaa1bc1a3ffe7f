"""This module reads the columns beside the time as floats."""

import pandas as pd

from pnsde_core.cautions import Code
from pnsde_core.series import numbers, patterns
from pnsde_core.series.errors import MAX_LISTED, Ambiguous, quoted
from pnsde_core.series.layout.table import Table
from pnsde_core.series.missing import Missing
from pnsde_core.series.times import clocks

TIMES_LEFT_OUT = Code("further-times-left-out")
WORDS_LEFT_OUT = Code("words-left-out")
PERCENTAGES = Code("percentages")
DURATIONS = Code("durations-in-seconds")

_MAX_WORDS_OFFERED = 8  # Each one becomes a button.
_SWITCH = "true|false|on|off|yes|no"

NO_NUMBERS = (
    "The table has times, but no numbers. Add a column of values, or name the words that stand for "
    "a missing one."
)


def values_in(
    table: Table, used: list[str], decimal: str | None, missing: Missing, notes: list[str]
) -> pd.DataFrame:
    """Return the columns of numbers or durations, except those `used` for the time or the series.

    What is left out or assumed is appended to `notes`.
    """
    numeric = [name for name, cells in table.values.items() if numbers.is_numeric(cells)]
    rest = table.values.drop(columns=used, errors="ignore")
    wanted = [name for name in numeric if name in rest]
    durations = [name for name, cells in rest.items() if patterns.always(cells, "-?[0-9]+ day.*")]
    _require_no_words(table, wanted)
    if not (wanted or durations):
        raise ValueError(NO_NUMBERS)
    further_times = [name for name in rest if name not in (*wanted, *durations)]
    wordy = [name for name in table.written if name not in (*table.values, *used)]
    for code, reason, names in [
        (TIMES_LEFT_OUT, "are further dates or times", further_times),
        (WORDS_LEFT_OUT, "are empty or mostly words", wordy),
    ]:
        if names:
            shown = ", ".join(map(quoted, names[:MAX_LISTED]))
            notes.append(code.caution(f"Left out, as they {reason}: {shown}."))
    if switches := [n for n in wordy if patterns.always(table.written[n].str.lower(), _SWITCH)]:
        note = f"To use {quoted(switches[0])} as an input, write its two states as 1 and 0."
        notes.append(WORDS_LEFT_OUT.caution(note))
    if any(rest[name].str.endswith("%").any() for name in wanted):
        notes.append(PERCENTAGES.caution("Percentages are read as they stand: 5% is 5."))
    values = pd.DataFrame(index=rest.index)
    if wanted:
        values = numbers.numbers_in(table.values[numeric], decimal, table.cells, wanted)
    for name in durations:
        is_given = (rest[name] != "").to_numpy()
        values.loc[is_given, name] = clocks.seconds_in(rest[name][is_given], notes)
        notes.append(DURATIONS.caution(f"The durations in {quoted(name)} are read in seconds."))
    values = values[[name for name in rest if name in values]]
    return missing.removed_from(values, table.cells.grid)


def _require_no_words(table: Table, names: list[str]) -> None:
    for name in names:
        if len(words := table.written[name][table.is_word[name].to_numpy()]):
            raise Ambiguous(
                f"Line {words.index[0]} has {quoted(words.iloc[0])} in the column {quoted(name)}, "
                "which is no number. Mend it, unless it stands for a missing value.",
                "missing",
                {word: f"Read {word} as missing" for word in words.unique()[:_MAX_WORDS_OFFERED]},
            )
