"""This module shows a user's file beside the table read from it, with controls to correct that."""

import dataclasses
import re
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd
import streamlit as st

from pages.state import session
from pages.widgets import display
from pages.widgets.text import plain
from pnsde_core.cautions import Code
from pnsde_core.plots.chart import inert
from pnsde_core.series import groups, numbers, reader
from pnsde_core.series.errors import Ambiguous
from pnsde_core.series.layout import files
from pnsde_core.series.layout.table import Table
from pnsde_core.series.reader import Options, ParsedSeries
from pnsde_core.series.times import choice, dates

AMBIGUOUS_FILE = Code("file-has-several-readings")
MISSING_VALUE_CODE = Code("number-looks-like-missing-value")

# The file and its table are only previewed, as a long one would be slow to send.
_LINES, _ROWS = 60, 30
_HEIGHT = 178  # Of both previews, in pixels.
_MAX_ANSWERS, _MAX_CODED_COLUMNS = 12, 4  # More buttons than these would bury the page.
_MAX_HEADER_LINE = 2**20  # As many rows as a workbook can have.
# The options that get a control once a question about them is answered: its label and its choices.
_ANSWERS: dict[str, tuple[str, Mapping[str, str]]] = {
    "date_order": ("The order in a date", dates.ORDERS),
    "decimal": ("The numbers have", numbers.DECIMALS),
    "repeats": ("For a repeated time", groups.REPEATS),
}


@dataclasses.dataclass
class _Reading:
    """A reading holds the options for the latest file from one source, and what they gave."""

    digest: str
    options: Options = dataclasses.field(default_factory=Options)
    # The columns of the latest table for which options were chosen, and those options.
    chosen_for: tuple[set[str], Options] | None = None
    # The answers that were given about that table. They count only if their question comes again.
    earlier_answers: dict[str, Any] = dataclasses.field(default_factory=dict)
    is_folded: bool = False  # Once it is fitted, the file makes room for the fit.
    # For each stage of reading, its latest inputs and its result or error.
    last: dict[str, tuple[Any, Any]] = dataclasses.field(default_factory=dict)

    def change(self, **changes: Any) -> None:
        self.options, self.is_folded = self.options._replace(**changes), False
        if self.options == Options():
            self.chosen_for = None

    def attempt(self, stage: str, inputs: Any, work: Callable[[], Any]) -> Any:
        """Return the result of `work` or its ValueError, running it only if the inputs are new."""
        if stage not in self.last or self.last[stage][0] != inputs:
            try:
                with st.spinner("Reading"):
                    self.last[stage] = inputs, work()
            except ValueError as error:
                self.last[stage] = inputs, error.with_traceback(None)
        return self.last[stage][1]

    def table(self, content: bytes) -> Any:
        """Return the table in the file, or the ValueError that says why there is none."""
        options = self.options
        layout = options.sheet, options.header, options.missing
        return self.attempt("table", layout, lambda: reader.table_in(content, options))

    def series(self, table: Table) -> Any:
        """Return the series in the table, or the ValueError that says why there are none."""
        found = self.attempt("series", self.options, lambda: reader.series_in(table, self.options))
        if isinstance(found, Ambiguous) and found.option in self.earlier_answers:
            self.change(**{found.option: self.earlier_answers.pop(found.option)})
            return self.series(table)
        return found

    def followed_by(self, content: bytes, digest: str) -> "_Reading":
        """Return the reading of a new file. It keeps the options if it is the same table, edited.

        That is taken to be so if columns were only added or only removed.
        """
        if self.chosen_for:
            columns, options = self.chosen_for
            answers = {name: answer for name in _ANSWERS if (answer := getattr(options, name))}
            others = {n: v for n, v in options._asdict().items() if n not in answers}
            same = _Reading(digest, Options(**others), self.chosen_for, answers)
            if isinstance(table := same.table(content), Table) and (
                columns <= set(table.written) or columns >= set(table.written)
            ):
                return same
        return _Reading(digest, chosen_for=self.chosen_for)


def read(content: bytes, digest: str) -> tuple[pd.DataFrame, Options] | None:
    """Show a file and its controls. Return its table and the options that were used.

    Return None while the file has an error, or a question about it is open.
    """
    readings, source = st.session_state.setdefault("readings", {}), session.settings().fitting.data
    if (reading := readings.setdefault(source, _Reading(digest))).digest != digest:
        reading = readings[source] = reading.followed_by(content, digest)
    found = table = reading.table(content)
    if not isinstance(table, ValueError):
        found = reading.series(table)
        if (chosen := reading.options._replace(**reading.earlier_answers)) != Options():
            reading.chosen_for = set(table.written), chosen
    if is_faulty := isinstance(found, ValueError):
        _ask(found, reading)
    else:
        display.cautions(found.warnings)
        _point_out_codes(found, reading)
    title = "The file" if is_faulty else plain(_summary(found))
    is_open = is_faulty or not reading.is_folded
    with st.expander(title, is_open, key=f"details.{digest}.{is_open}"), st.container(gap="xsmall"):
        readable = None if isinstance(table, ValueError) else table
        left, right = st.columns(2, gap="xsmall")
        with left:
            _first_lines(content, reading, readable)
        if not is_faulty:
            _preview(right, found.data)
        with st.container(horizontal=True, gap="xsmall"):
            _controls(reading, readable, None if is_faulty else found, files.is_workbook(content))
    if is_faulty:
        return None
    if notes := [note for note in found.notes[1:] if note not in found.zeros.values()]:
        display.coded(*notes).caption(plain(" ".join(notes)))
    _point_out_zeros(found, reading)
    return found.data, reading.options


def fold_away() -> None:
    """Close the view of the file, until one of its options changes."""
    if reading := st.session_state.get("readings", {}).get(session.settings().fitting.data):
        reading.is_folded = True


def _summary(found: ParsedSeries) -> str:
    index = found.data.index
    several = f" in {len(index.unique(0)):,} series" if index.nlevels > 1 else ""
    return f"{len(index):,} rows{several}. {found.notes[0]}"


def _ask(problem: ValueError, reading: _Reading) -> None:
    """Show why the file cannot be read and, if it has several readings, a button for each."""
    if not isinstance(problem, Ambiguous):
        display.failure(problem)
        return
    question = AMBIGUOUS_FILE.caution(problem.reason)
    display.coded(question).warning(plain(question), icon=":material/help:")
    with st.container(horizontal=True, gap="xsmall"):
        for k, (value, label) in enumerate(list(problem.choices.items())[:_MAX_ANSWERS]):
            answer = (*_missing(reading), value) if problem.option == "missing" else value
            changes = {problem.option: answer}
            st.button(plain(label), key=f"answer.{k}", on_click=reading.change, kwargs=changes)


def _point_out_codes(found: ParsedSeries, reading: _Reading) -> None:
    """Warn of numbers such as -999 that may stand for a missing value, and offer to drop them."""
    for k, (column, codes) in enumerate(list(found.codes.items())[:_MAX_CODED_COLUMNS]):
        caution = MISSING_VALUE_CODE.caution(reader.about_codes(column, codes))
        changes = {"missing": (*_missing(reading), *(f"{column}={code:.15g}" for code in codes))}
        row = display.warning(caution)
        row.button("Read it as missing", f"codes.{k}", on_click=reading.change, kwargs=changes)


def _point_out_zeros(found: ParsedSeries, reading: _Reading) -> None:
    """Note each column that has many exact zeros, and offer to drop them from it alone."""
    for k, (column, note) in enumerate(found.zeros.items()):
        row = display.coded(note).container(horizontal=True, vertical_alignment="center")
        row.caption(plain(note))
        changes = {"missing": (*_missing(reading), f"{column}=0")}
        label = plain(f"Read 0 as missing in {column}")
        row.button(label, f"zeros.{k}", on_click=reading.change, kwargs=changes)


def _first_lines(content: bytes, reading: _Reading, table: Table | None) -> None:
    sheet = reading.options.sheet or (table.cells.sheet if table else "") or None
    count = _LINES + (reading.options.header or (table.header if table else 0))
    lines = reading.attempt(
        "lines", (sheet, count), lambda: files.first_lines(content, sheet, count)
    )
    if not isinstance(lines, ValueError):
        st.code("\n".join(lines), language=None, line_numbers=True, height=_HEIGHT)


def _preview(place: Any, data: pd.DataFrame) -> None:
    """Show the table's first rows. Its toolbar saves a CSV, in which words must stay text."""
    shown = data.head(_ROWS).reset_index(allow_duplicates=True)
    shown = shown.map(lambda cell: inert(cell) if isinstance(cell, str) else cell)
    names = pd.Index([inert(str(name)) for name in shown])
    names = names.where(~names.duplicated(), names + " ")
    place.dataframe(shown.set_axis(names, axis=1), hide_index=True, row_height=28, height=_HEIGHT)


def _controls(
    reading: _Reading, table: Table | None, found: ParsedSeries | None, has_sheets: bool
) -> None:
    """Draw a control for each option of the reader."""
    options, names = reading.options, list(table.written) if table else []

    def bound(option: str, value: Any, read: Callable[[Any], Any], **more: Any) -> dict[str, Any]:
        return session.bound(
            option, value, lambda new: reading.change(**{option: read(new)}), **more
        )

    def text(label: str, option: str, example: str, help: str) -> None:
        shown = bound(option, getattr(options, option) or "", lambda new: new or None)
        st.text_input(label, placeholder=example, help=help, width=150, **shown)

    if has_sheets:
        text("Sheet", "sheet", "The first table", "The name of the workbook's sheet.")
    st.number_input(
        "Header line",
        0,
        _MAX_HEADER_LINE,
        placeholder=str(table.header) if table else "",
        help="The line with the names, or 0 for none.",
        width=110,
        **bound("header", options.header, lambda line: line),
    )
    time = [options.time] if isinstance(options.time, str) else list(options.time or ())
    st.multiselect(
        "The time is in",
        list(dict.fromkeys([*names, *time, ""])),
        format_func=lambda name: name or choice.COUNTED,
        placeholder=str(found.data.index.names[-1]) if found else "",
        help="One column, or several that hold the time together.",
        width=210,
        **bound("time", time, _time_of, argument="default"),
    )
    text("Time format", "time_format", "", "Such as `%d.%m.%Y %H:%M`, or `%M:%S`.")
    series = list(dict.fromkeys([None, *names, options.by, ""]))
    st.selectbox(
        "Several series, by",
        series,
        format_func=lambda name: "No column" if name is None else name or groups.ONE_SERIES,
        help="The column that tells subjects or runs apart. They share the parameters.",
        placeholder="No column",
        width=160,
        **bound("by", options.by, lambda name: name, among=series),
    )
    st.text_input(
        "Missing values",
        help="Words or numbers that stand for one, such as `BLQ; -999`. In one column: `DV=0`.",
        width=140,
        **bound("missing", "; ".join(_missing(reading)), _words_in),
    )
    for option, (label, meanings) in _ANSWERS.items():
        if answer := getattr(options, option):
            labels = {**meanings, "": "Ask again"}
            valid = list(labels)
            st.selectbox(
                label,
                valid,
                format_func=labels.__getitem__,
                width=190,
                **bound(option, answer, lambda new: new or None, among=valid),
            )


def _missing(reading: _Reading) -> tuple[str, ...]:
    assert isinstance(reading.options.missing, tuple)
    return reading.options.missing


def _time_of(names: list[str]) -> str | tuple[str, ...] | None:
    """Return the option `time` for the chosen columns.

    The empty name means that the rows are counted, which goes with no other choice.
    """
    names = [""] if names[-1:] == [""] else list(filter(None, names))
    return tuple(names) if len(names) > 1 else next(iter(names), None)


def _words_in(text: str) -> tuple[str, ...]:
    """Split a list at semicolons, and at commas that are not decimal or in a column's name."""
    words = []
    for part in text.split(";"):
        column = part[: part.find("=") + 1]
        first, *rest = re.split(",(?![0-9])", part.removeprefix(column))
        words += [column + first, *rest]
    return tuple(filter(None, map(str.strip, words)))
