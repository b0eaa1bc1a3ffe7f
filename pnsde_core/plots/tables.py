"""This module writes the tables that are offered as CSV, and belong to no one chart."""

from collections.abc import Iterator

import pandas as pd

from pnsde_core.analysis.calibration import Z_95
from pnsde_core.engine.randomness import slices
from pnsde_core.fitting.result import Fit
from pnsde_core.plots.chart import inert
from pnsde_core.solvers.solution import Solution

_ROWS_AT_ONCE = 2**16  # This limits memory.


def solution_csv(solution: Solution) -> Iterator[str]:
    """Yield a solution as CSV, in parts, with a row for each path, time and coordinate."""
    names = list(map(inert, solution.model.names))
    for paths in slices(0, len(solution.mean), max(1, _ROWS_AT_ONCE // solution.mean[0].size)):
        index = pd.MultiIndex.from_product(
            [range(paths.start, paths.stop), solution.t, names], names=["path", "t", "coordinate"]
        )
        mean, std = solution.mean[paths].ravel(), solution.std[paths].ravel()
        band = {"mean": mean, "std": std, "lower": mean - Z_95 * std, "upper": mean + Z_95 * std}
        table = pd.DataFrame(band | {"sample": solution.sample[paths].ravel()}, index)
        yield table.to_csv(header=paths.start == 0, lineterminator="\n")


def smoothed_csv(fit: Fit) -> str:
    """Return `fit.smoothed` as CSV, with a row for each time and coordinate, as a forecast has."""
    levels = ["series", "t"][-fit.smoothed.index.nlevels :]
    table = fit.smoothed.stack().rename_axis([*levels, "coordinate"]).reset_index()
    return table.map(lambda cell: inert(cell) if isinstance(cell, str) else cell).to_csv(
        index=False
    )
