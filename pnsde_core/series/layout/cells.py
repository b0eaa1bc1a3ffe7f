"""A file's bytes as a grid of trimmed text, indexed by line number."""

import csv
import io
import re
from typing import NamedTuple

import pandas as pd

from pnsde_core.series.patterns import MISSING, is_value

MAX_BYTES = 20 * 2**20
MAX_ROWS = 200_000
MAX_LINES = 2**20  # With the empty ones, of which a spreadsheet can save this many.
MAX_COLUMNS = 200
MAX_CELLS = 5_000_000
MAX_PREAMBLE = 1000  # Lines above the data.

SPACES = " "
COMMENT = re.compile(r'\s*"?(?:#(?!N/?A|NV|DIV|VALUE|NUM|REF)|%|//)+\s*')

_LONGEST_CELL = 200
_SAMPLE = 200
_FULL_WIDTH = {0xFEE0 + code: code for code in range(0x21, 0x7F)}
_DELIMITERS = ("\t", ";", "|", ",", SPACES)  # The first wins a tie.


class Cells(NamedTuple):
    grid: pd.DataFrame
    delimiter: str | None  # None for a workbook.
    comments: dict[int, list[str]]  # By line, with their marks. One may be the header.
    sheet: str = ""
    opens_quoted: bool = False  # Whether each line does, as when R writes row names.
    unsaved: tuple[str, ...] = ()  # The cells with a formula and no value.


def require_size(rows: int, columns: int, *, spare: int = MAX_PREAMBLE) -> None:
    if rows > MAX_ROWS + spare:
        raise past(f"{MAX_ROWS:,} rows")
    if columns > MAX_COLUMNS:
        raise past(f"{MAX_COLUMNS} columns")
    if (rows - spare) * columns > MAX_CELLS:
        raise past(f"{MAX_CELLS:,} cells")


def past(limit: str) -> ValueError:
    return ValueError(
        f"The table is past the limit of {limit}. Keep only the columns and the period that you "
        "need, with one row for each time."
    )


def of_text(text: str, first_line: int) -> Cells:
    if text.count("\n") > MAX_LINES:
        raise past(f"{MAX_ROWS:,} rows")
    lines, comments, number, position = dict[int, str](), dict[int, str](), 1, 0
    for found in re.finditer(r"[^\n]+", text):
        number, position = number + text.count("\n", position, found.start()), found.start()
        if number < first_line:
            continue
        if COMMENT.match(line := found[0]):
            if len(comments) < MAX_PREAMBLE:
                comments[number] = line
        elif line.strip(" \t,;") and not re.fullmatch('"?sep=."?', line):
            lines[number] = line
            require_size(len(lines), 0)
    if not lines:
        where = f" from line {first_line} on" * (first_line > 1)
        raise ValueError(
            f"The file has no rows{where}. Give a column of times and a column of values."
        )
    listed = list(lines.values())
    sample = [line[:5000] for line in listed[:: 1 + len(listed) // _SAMPLE]]
    delimiter = _delimiter(sample, listed[0][:5000])
    if delimiter == SPACES:
        listed = [re.sub(r"\s+", " ", line.strip()) for line in listed]
    # A quoted name may hold a line break.
    records = _joined(dict(zip(lines, listed, strict=True)), delimiter)
    width = 1 + max(re.sub('"[^"]*"', "", line).count(delimiter) for line in records.values())
    require_size(len(records), width)
    try:
        grid = pd.read_csv(
            io.StringIO("\n".join(records.values())),
            sep=delimiter,
            names=range(width),
            dtype=str,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        ).set_axis(list(records))
    except ValueError:
        raise ValueError("The file's quotation marks do not pair up. Remove them.") from None
    headers = {number: _split(line[:5000], delimiter) for number, line in comments.items()}
    opens_quoted = all(line.startswith('"') for line in sample)
    return Cells(trimmed(grid), delimiter, headers, opens_quoted=opens_quoted)


def _joined(lines: dict[int, str], delimiter: str) -> dict[int, str]:
    records: dict[int, list[str]] = {}
    opening, open_since = re.compile(f'(^|{re.escape(delimiter)}) *"[^"]*$'), 0
    for number, line in lines.items():
        records.setdefault(open_since or number, []).append(line)
        if line.count('"') % 2:
            open_since = number if not open_since and opening.search(line) else 0
    if open_since:
        raise ValueError(f"Line {open_since} opens a quotation that never closes. Mend it.")
    return {number: " ".join(parts) for number, parts in records.items()}


def _split(line: str, delimiter: str) -> list[str]:
    line = " ".join(line.split()) if delimiter == SPACES else line
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [" ".join(cell.split()) for cell in cells]


def _delimiter(sample: list[str], first: str) -> str:
    best = max(_DELIMITERS, key=lambda each: _share_of_values(sample, each))

    def is_even(delimiter: str) -> bool:
        widths = {len(_split(line, delimiter)) for line in (first, *sample)}
        return len(widths) == 1 and widths != {1}

    # Spaces also cut a time that has words in it, but not the header.
    is_doubtful = best == SPACES and not is_even(SPACES) and not re.search("[0-9]", first)
    return next(filter(is_even, _DELIMITERS), best) if is_doubtful else best


def _share_of_values(lines: list[str], delimiter: str) -> float:
    """How much of the text this delimiter leaves in cells that make sense."""
    good = 0.0
    for cells in (_split(line, delimiter) for line in lines):
        known = sum(len(c) for c in cells if c.lower() in MISSING or is_value(c[:_LONGEST_CELL]))
        good += (len(cells) > 1) * known / max(1, sum(map(len, cells)))
    # Spaces cut any text into pieces, some of which are numbers.
    return round(good / len(lines) * (0.6 if delimiter == SPACES else 1), 2)


def trimmed(grid: pd.DataFrame) -> pd.DataFrame:
    def trim(column: pd.Series) -> pd.Series:
        text = column.fillna("").str.replace("[\u200b\ufeff]", "", regex=True)
        if text.str.contains("[０-９]").any():
            text = text.str.translate(_FULL_WIDTH)
        text = text.str.replace("[ \t\n\xa0\u2009\u202f\u3000]+", " ", regex=True).str.strip()
        return text.where(text.str.len() <= _LONGEST_CELL, text.str.slice(0, _LONGEST_CELL) + "…")

    grid = grid.apply(trim)
    filled = grid != ""
    return grid.loc[filled.any(axis=1), filled.any(axis=0)]
