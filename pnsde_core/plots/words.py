"""The numbers and settings that stand on a chart."""

import math
from collections.abc import Sequence

from pnsde_core.analysis.calibration import Score
from pnsde_core.solvers.solver import Solver, method_of


def number(value: float, digits: int = 3) -> str:
    if math.isnan(value):
        return "undefined"
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:.{max(digits, 6)}g}".replace("-", "−")


def percent(share: float) -> str:
    return "undefined" if math.isnan(share) else f"{share:.0%}"


def over(paths: int, coordinate: str) -> str:
    """What a number is taken over."""
    return f"{'This path' if paths == 1 else f'{paths:,} paths'}, in {coordinate}"


def scored(score: Score, paths: int, coordinate: str) -> list[str]:
    return [
        over(paths, coordinate),
        f"Coverage {percent(score.coverage)}",
        f"Z-ratio {number(score.z_ratio, 2)}",
        f"RMS error {number(score.error, 2)}",
    ]


def settings_of(solver: Solver, steps: int) -> dict[str, str]:
    prior = {"theta": f"θ = {number(solver.theta)}", "eta": f"η = {number(solver.eta)}"}
    asked = {"tolerance": f"tolerance {number(solver.tolerance)}"} if solver.tolerance else {}
    return (prior if method_of(solver).is_filter else {}) | asked | {"steps": f"{steps:,} steps"}


def differences(columns: Sequence[dict[str, str]]) -> list[list[str]]:
    """For each column, its tolerance, and those of its settings that are not the same in all."""

    def varies(key: str) -> bool:
        return key == "tolerance" or len({column[key] for column in columns if key in column}) > 1

    return [[phrase for key, phrase in column.items() if varies(key)] for column in columns]
