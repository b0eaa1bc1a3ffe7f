"""This module splits a text file into a grid of trimmed cells, indexed by line number."""

import csv
import io
import re
from typing import NamedTuple

import pandas as pd

from pnsde_core.series.patterns import MISSING, is_value

# These limits bound the memory and the time that one file can take.
MAX_BYTES = 20 * 2**20
MAX_ROWS = 200_000
MAX_LINES = 2**20  # This counts the empty ones, of which a spreadsheet can save so many.
MAX_COLUMNS = 200
MAX_CELLS = 5_000_000
MAX_PREAMBLE = 1000  # Lines above the data.

SPACES = " "  # As a delimiter, this stands for any run of white space.
# A comment starts with #, % or //, unless the # is that of a spreadsheet's error value.
COMMENT = re.compile(r'\s*"?(?:#(?!N/?A|NV|DIV|VALUE|NUM|REF)|%|//)+\s*')

_LONGEST_CELL = 200  # Longer cells are cut, as they hold no value.
# The delimiter is judged on this many lines, and this many characters of each. Both are empirical,
# and trade the time of reading against misjudging an irregular file.
_SAMPLE_LINES, _SAMPLE_WIDTH = 200, 5000
# Spaces cut any text into pieces, some of which are numbers, so their score is marked down. The
# factor is empirical: a lower one misses tables with spaces, and a higher one cuts dates apart.
_SPACES_WEIGHT = 0.6
_FULL_WIDTH = {0xFEE0 + code: code for code in range(0x21, 0x7F)}
_DELIMITERS = ("\t", ";", "|", ",", SPACES)  # The first wins a tie.


class Cells(NamedTuple):
    """This is a text file or a sheet as a grid of text, before the table in it is found.

    Attributes:
        grid: The cells by line number and position, without comments, empty rows or empty columns.
        delimiter: What separates the cells, or None for a workbook.
        comments: The cells of each comment by line, with its mark. One comment may be the header.
        sheet: The sheet's name, if the workbook has several.
        opens_quoted: Whether each line opens with a quotation mark, as when R writes row names.
        unsaved: The addresses of the cells that have a formula and no saved value.
        floats: The text of a workbook's numbers such as 1.234, whose point is surely decimal.
        notes: What was left out or added in making the grid.
    """

    grid: pd.DataFrame
    delimiter: str | None
    comments: dict[int, list[str]]
    sheet: str = ""
    opens_quoted: bool = False
    unsaved: tuple[str, ...] = ()
    floats: frozenset[str] = frozenset()
    notes: tuple[str, ...] = ()

    @property
    def is_workbook(self) -> bool:
        return self.delimiter is None


def require_size(rows: int, columns: int, *, spare: int = MAX_PREAMBLE) -> None:
    """Refuse a grid that is past a limit, allowing `spare` rows for what stands above the data."""
    if rows > MAX_ROWS + spare:
        raise past_limit(f"{MAX_ROWS:,} rows")
    if columns > MAX_COLUMNS:
        raise past_limit(f"{MAX_COLUMNS} columns")
    if (rows - spare) * columns > MAX_CELLS:
        raise past_limit(f"{MAX_CELLS:,} cells")


def past_limit(limit: str) -> ValueError:
    return ValueError(
        f"The table is past the limit of {limit}. Keep only the columns and the period that you "
        "need, with one row for each time."
    )


def of_text(text: str, first_line: int) -> Cells:
    """Split text into cells from `first_line` on, with the delimiter that suits it best."""
    if text.count("\n") > MAX_LINES:
        raise past_limit(f"{MAX_ROWS:,} rows")
    lines, comments, number, position = dict[int, str](), dict[int, str](), 1, 0
    for match in re.finditer(r"[^\n]+", text):
        number, position = number + text.count("\n", position, match.start()), match.start()
        if number < first_line:
            continue
        if COMMENT.match(line := match[0]):
            if len(comments) < MAX_PREAMBLE:
                comments[number] = line
        elif line.strip(" \t,;") and not re.fullmatch('"?sep=."?', line):
            lines[number] = line
            require_size(len(lines), 0)
    if not lines:
        where = f" from line {first_line} on" if first_line > 1 else ""
        raise ValueError(
            f"The file has no rows{where}. Give a column of times and a column of values."
        )
    texts = list(lines.values())
    sample = [line[:_SAMPLE_WIDTH] for line in texts[:: 1 + len(texts) // _SAMPLE_LINES]]
    delimiter = _delimiter(sample, texts[0][:_SAMPLE_WIDTH])
    if delimiter == SPACES:
        texts = [re.sub(r"\s+", " ", line.strip()) for line in texts]
    # A quoted name may hold a line break.
    records = _joined(dict(zip(lines, texts, strict=True)), delimiter)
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
    comment_cells = {
        number: _split(line[:_SAMPLE_WIDTH], delimiter) for number, line in comments.items()
    }
    opens_quoted = all(line.startswith('"') for line in sample)
    return Cells(trimmed(grid), delimiter, comment_cells, opens_quoted=opens_quoted)


def _joined(lines: dict[int, str], delimiter: str) -> dict[int, str]:
    """Join the lines that one quoted cell spans, under the number of the first."""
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
    """Return the delimiter that cuts a sample of lines into the most values."""
    best = max(_DELIMITERS, key=lambda each: _share_of_values(sample, each))

    def cuts_evenly(delimiter: str) -> bool:
        widths = {len(_split(line, delimiter)) for line in (first, *sample)}
        return len(widths) == 1 and widths != {1}

    # Spaces also cut a time that has words in it, but not the header.
    is_doubtful = best == SPACES and not cuts_evenly(SPACES) and not re.search("[0-9]", first)
    return next(filter(cuts_evenly, _DELIMITERS), best) if is_doubtful else best


def _share_of_values(lines: list[str], delimiter: str) -> float:
    """Return the share of the text that this delimiter leaves in cells that hold a value."""
    good = 0.0
    for cells in (_split(line, delimiter) for line in lines):
        known = sum(len(c) for c in cells if c.lower() in MISSING or is_value(c[:_LONGEST_CELL]))
        good += (len(cells) > 1) * known / max(1, sum(map(len, cells)))
    return round(good / len(lines) * (_SPACES_WEIGHT if delimiter == SPACES else 1), 2)


def trimmed(grid: pd.DataFrame) -> pd.DataFrame:
    """Return the grid with plain digits and spaces, and without its empty rows and columns."""

    def trim(column: pd.Series) -> pd.Series:
        text = column.fillna("").str.replace("[\u200b\ufeff]", "", regex=True)
        if text.str.contains("[０-９]").any():
            text = text.str.translate(_FULL_WIDTH)
        text = text.str.replace("[ \t\n\xa0\u2009\u202f\u3000]+", " ", regex=True).str.strip()
        return text.where(text.str.len() <= _LONGEST_CELL, text.str.slice(0, _LONGEST_CELL) + "…")

    grid = grid.apply(trim)
    filled = grid != ""
    return grid.loc[filled.any(axis=1), filled.any(axis=0)]
