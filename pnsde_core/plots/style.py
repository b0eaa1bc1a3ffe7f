"""One look for each solver, the same in every chart and legible on white and on black.

The paper's six solvers take six colours of Okabe and Ito's colour-blind-safe palette, with the blue
lightened for dark backgrounds. No palette keeps fifteen colours apart for every eye, so the
other solvers have a dash or a marker of their own as well.
"""

from typing import NamedTuple

from pnsde_core.solvers.solver import Solver, method_of, tolerance_of


class Style(NamedTuple):
    colour: str
    dash: str = "solid"
    marker: str = "circle"
    width: float = 2.0
    opacity: float = 1.0

    @property
    def solid(self) -> "Style":
        return self._replace(dash="solid")

    @property
    def faint(self) -> "Style":
        return self._replace(dash="solid", width=1.0, opacity=0.6)


REFERENCE = Style("#858585", marker="square", width=1.6)
GUIDE = Style("#858585", dash="dot", width=1.2)
MARK = Style("#CC33B8", width=3)
EULER = Style("#999933", dash="dashdot", marker="triangle-up")

_COLOURS = {
    ("mixture", "ekf0"): ("#1682C5", "#7C6FE8"),
    ("mixture", "ekf1"): ("#D55E00", "#E4476B"),
    ("gaussian", "ekf0"): ("#009E73", "#3CB8B0"),
    ("gaussian", "ekf1"): ("#CC79A7", "#B24BA5"),
    ("marginalised", "ekf0"): ("#56B4E9", "#2B8CA3"),
    ("marginalised", "ekf1"): ("#E69F00", "#4C7FE8"),
}

_OTHERS = {
    "euler-maruyama": EULER,
    "shark": REFERENCE,
    "conditional": Style("#CC33B8", marker="star", width=2.4),
}
_STEERED = Style("#8F4BE0", marker="hexagram", width=2.4)

SOURCES = {
    "area": Style("#D55E00"),
    "curvature": Style("#009E73"),
    "bending": Style("#1682C5"),
    "roughness": Style("#CC79A7"),
    "ode": Style("#E69F00"),
    "fallback": EULER.solid,
}

# Too wide, right, too narrow.
DIVERGING_SCALE = [[0.0, "#5BA3D0"], [0.5, "#F7F7F7"], [1.0, "#E8894A"]]


def style_of(solver: Solver | str) -> Style:
    if tolerance_of(solver):
        return _STEERED
    if isinstance(solver, str) or not method_of(solver).is_filter:
        return _OTHERS[solver if isinstance(solver, str) else solver.algorithm]
    paper, drift_only = _COLOURS[solver.algorithm, solver.linearisation]
    return Style(paper) if solver.variant == "paper" else Style(drift_only, "dash", "diamond")


def translucent(colour: str, opacity: float) -> str:
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},{opacity})"
