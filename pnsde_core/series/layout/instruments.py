"""This module takes the settings that instruments save out of a grid, and leaves the table."""

import numpy as np
import pandas as pd

from pnsde_core.cautions import Code
from pnsde_core.series import patterns
from pnsde_core.series.errors import quoted
from pnsde_core.series.layout.cells import Cells

SETTINGS_LEFT_OUT = Code("settings-left-out")
TIMES_FROM_INTERVAL = Code("times-from-interval")

LABVIEW = "LabVIEW Measurement"  # A file of LabVIEW's begins with this.

_MOST_SETTING_COLUMNS = 3  # A name, a value and a unit.


def without_settings(cells: Cells) -> Cells:
    """Drop the lists of settings that stand beside the data, as an oscilloscope saves them."""
    grid, notes = cells.grid, list(cells.notes)
    for k in cells.grid.columns:
        if k in grid and (block := _settings_at(grid, k)):
            example = " ".join(grid.loc[(grid[k + 1] != "").idxmax(), block]).strip()
            note = (
                f"Left out, as settings beside the data: columns {k + 1} to {block[-1] + 1}, with "
                f"{quoted(example)}."
            )
            notes.append(SETTINGS_LEFT_OUT.caution(note))
            grid = grid.drop(columns=block)
    if grid is cells.grid:
        return cells
    return cells._replace(grid=grid[(grid != "").any(axis=1)], notes=tuple(notes))


def _settings_at(grid: pd.DataFrame, k: int) -> list[int]:
    """Return the columns of a list of settings whose names are in column `k`, if there is one.

    Its names are distinct words, and it has no header, unlike a column of rare events.
    """
    is_named = grid[k] != ""
    names = grid[k][is_named]
    if not 2 <= len(names) < len(grid) or not names.is_unique or any(map(patterns.is_value, names)):
        return []
    block = [k]
    for beside in range(k + 1, k + _MOST_SETTING_COLUMNS):
        if beside not in grid or (grid[beside][~is_named] != "").any():
            break
        block.append(beside)
    others = grid.drop(columns=block)
    if len(block) == 1 or others.columns.empty:
        return []
    others = others.loc[: names.index[-1]]
    holds_data = others.map(patterns.is_value).any(axis=1)
    if not holds_data[names.index].any() or names.index[0] > holds_data.idxmax():
        return []
    above = others.index[(holds_data.cumsum() == 0) & (others != "").any(axis=1)]
    has_header = any(cell and not patterns.is_value(cell) for cell in grid.loc[above, k + 1])
    return [] if has_header else block


def of_labview(cells: Cells) -> Cells:
    """Return the names and the rows of a LabVIEW measurement file, with a time in each row.

    Such a file has one or several segments, each under its own settings. It may leave the column
    `X_Value` empty, and give the first time as `X0` and the interval as `Delta_X`.
    """
    grid, notes = cells.grid, list(cells.notes)
    keys = grid.iloc[:, 0]
    if not (is_header := keys == "X_Value").any():
        return cells
    segment = is_header.cumsum()
    is_data = (segment > 0) & ((keys == "") | keys.str.lower().str.fullmatch(patterns.NUMBER))
    table = grid[is_data | (grid.index == is_header.idxmax())].copy()
    if is_data.any() and (keys[is_data] == "").all():
        mark = "," if grid[is_data].iloc[:, 1].str.contains(",").any() else "."
        parts = []
        for _, rows in segment[is_data].groupby(segment):
            start, step = (_setting(grid.loc[: rows.index[0]], key) for key in ("X0", "Delta_X"))
            parts.append(start + step * np.arange(len(rows)))
        times = np.concatenate(parts)
        table.iloc[1:, 0] = [f"{time:.14e}".replace(".", mark) for time in times]
        note = f"The file has no times, so they are counted from X0 in steps of Delta_X, {step:g}."
        notes.append(TIMES_FROM_INTERVAL.caution(note))
    if segment.max() > 1 and table.iloc[:, 0].duplicated().any():
        # Each segment starts the time again, so it is a series of its own.
        table[grid.columns[-1] + 1] = segment.astype(str).mask(is_header, "Segment")
    return cells._replace(grid=table, notes=tuple(notes))


def _setting(above: pd.DataFrame, key: str) -> float:
    """Return the number that all channels have under this key, in the last line that has it."""
    lines = above[above.iloc[:, 0] == key].iloc[-1:, 1:]
    given = pd.Series([cell.replace(",", ".") for cell in lines.to_numpy().ravel() if cell])
    numbers = pd.to_numeric(given, errors="coerce").unique()
    if len(numbers) != 1 or not np.isfinite(numbers[0]):
        raise ValueError(
            f"This LabVIEW file has no times, and no one number {key} for all its channels. Save "
            "it with a column of times, and a file for each sampling rate."
        )
    return float(numbers[0])
