"""This module words the numbers and the settings that stand on a chart."""

import math
from collections.abc import Sequence

from pnsde_core.analysis.calibration import BandScore
from pnsde_core.solvers.solver import SYMBOLS, SolverOrName, method_of, tolerance_of


def number(value: float, digits: int = 3) -> str:
    """Write a value to this many significant digits, with a true minus sign."""
    if math.isnan(value):
        return "undefined"
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:.{max(digits, 6)}g}".replace("-", "−")


def percent(share: float) -> str:
    return "undefined" if math.isnan(share) else f"{share:.0%}"


def over(paths: int, coordinate: str) -> str:
    """Say which paths and which coordinate a statistic is taken over."""
    return f"{'This path' if paths == 1 else f'{paths:,} paths'}, in {coordinate}"


def scored(score: BandScore, paths: int, coordinate: str, *, has_band: bool = True) -> list[str]:
    """Return the phrases that say how well a band did, for a panel's facts."""
    band = [
        f"Coverage {percent(score.coverage)} at the steps",
        f"Z-ratio {number(score.z_ratio, 2)}",
    ]
    error = f"RMS error {number(score.error, 2)}"
    return [over(paths, coordinate), *(band if has_band else ["No band"]), error]


def settings_of(solver: SolverOrName, steps: int) -> dict[str, str]:
    """Return a phrase for each setting of a run that its solver's label leaves out.

    The prior is named, as a model may have a θ or an η of its own.
    """
    taken: list[str] = [name for name in ("theta", "eta") if name in method_of(solver).settings]
    phrases = {name: f"prior's {SYMBOLS[name]} = {number(getattr(solver, name))}" for name in taken}
    if tolerance := tolerance_of(solver):
        phrases["tolerance"] = f"tolerance {number(tolerance)}"
    return phrases | {"steps": f"{steps:,} steps"}


def differences(columns: Sequence[dict[str, str]]) -> list[list[str]]:
    """Return, for each column's settings, the phrases that tell it from the other columns.

    A tolerance is always named, even if all the columns have the same one, and so are the steps.
    """

    def varies(key: str) -> bool:
        if key in ("tolerance", "steps") and any("tolerance" in column for column in columns):
            return True
        return len({column[key] for column in columns if key in column}) > 1

    return [[phrase for key, phrase in column.items() if varies(key)] for column in columns]
