"""Each solver has one style, which is the same in every chart and legible on white and on black.

The paper's six solvers take six colours of Okabe and Ito's colour-blind-safe palette, with the blue
lightened for dark backgrounds. No palette keeps twenty colours apart for every eye, so the
other solvers have a dash or a marker of their own as well.
"""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

from pnsde_core.solvers.classical.own_step import OwnStep
from pnsde_core.solvers.solver import SolverOrName, method_of, tolerance_of
from pnsde_core.solvers.table import METHODS


class Style(NamedTuple):
    """A style says how a mark looks. Dashes and markers go by plotly's names."""

    colour: str  # As #RRGGBB.
    dash: str = "solid"
    marker: str = "circle"
    width: float = 2.0  # In pixels.
    opacity: float = 1.0

    @property
    def solid(self) -> "Style":
        return self._replace(dash="solid")

    @property
    def faint(self) -> "Style":
        return self._replace(dash="solid", width=1.0, opacity=0.6)

    @property
    def opaque(self) -> "Style":
        return self._replace(opacity=1)

    @property
    def rgba(self) -> str:
        """This is the colour with its opacity, as CSS writes it."""
        red, green, blue = bytes.fromhex(self.colour[1:])
        return f"rgba({red},{green},{blue},{self.opacity})"


REFERENCE = Style("#858585", marker="square", width=1.6)
GUIDE = Style("#858585", dash="dot", width=1.2)
HIGHLIGHT = Style("#CC33B8", width=3)
EULER = Style("#999933", dash="dashdot", marker="triangle-up")
LEVEL = Style("#D55E00", dash="dash", width=1.8)
EVENT = Style("#D55E00", marker="diamond")
SHADE_COLOUR = "rgba(128,128,128,0.2)"

# For each filter and linearisation, the colours of the paper's variant and of the drift-only one.
_FILTER_COLOURS = {
    ("mixture", "ekf0"): ("#1682C5", "#7C6FE8"),
    ("mixture", "ekf1"): ("#D55E00", "#E4476B"),
    ("gaussian", "ekf0"): ("#009E73", "#3CB8B0"),
    ("gaussian", "ekf1"): ("#CC79A7", "#B24BA5"),
    ("marginalised", "ekf0"): ("#56B4E9", "#2B8CA3"),
    ("marginalised", "ekf1"): ("#E69F00", "#4C7FE8"),
}

# For each order above 1 and each linearisation. Orders 3 and 4 often lie on one line, so the
# marks differ too.
_ORDER_COLOURS = {
    (2, "ekf0"): "#2E9E44",
    (3, "ekf0"): "#D9730D",
    (4, "ekf0"): "#D6336C",
    (2, "ekf1"): "#14A0A0",
    (3, "ekf1"): "#B08900",
    (4, "ekf1"): "#9C6ADE",
}
_ORDER_MARKS = {2: ("solid", "square"), 3: ("solid", "diamond"), 4: ("dash", "x")}

_OTHERS = {
    "euler-maruyama": EULER,
    "milstein": Style("#E03131", dash="dash", marker="diamond"),
    "heun": Style("#12A88A", dash="dot", marker="triangle-down", width=2.6),
    "implicit-euler": Style("#845EF7", dash="longdash", marker="pentagon"),
    "shark": Style("#E08A00", dash="longdashdot", marker="square"),
    "conditional": Style("#CC33B8", marker="star", width=2.4),
}
# Users' steps take these in turn. A method with no style above takes one by its place in the table.
_SPARE = (
    Style("#A6761D", marker="cross"),
    Style("#E7298A", dash="longdash", marker="x"),
    Style("#3F9B2F", dash="dashdot", marker="hourglass"),
    Style("#5C7C99", dash="dash", marker="bowtie"),
    Style("#00A2D6", dash="dot", marker="triangle-left"),
    Style("#B5524B", dash="longdashdot", marker="triangle-right"),
)
_ADAPTIVE = Style("#8F4BE0", marker="hexagram", width=2.4)

# For each source of the conditional solver's variance.
SOURCES = {
    "area": Style("#D55E00"),
    "curvature": Style("#009E73"),
    "bending": Style("#1682C5"),
    "roughness": Style("#CC79A7"),
    "ode": Style("#E69F00"),
    "fallback": EULER.solid,
}

# The colours of a band that is too wide, right and too narrow.
DIVERGING_SCALE = [[0.0, "#5BA3D0"], [0.5, "#F7F7F7"], [1.0, "#E8894A"]]


def styles_of(solvers: Mapping[str, SolverOrName]) -> dict[str, Style]:
    """Return a style for each of the solvers in one panel, where users' steps must differ too."""
    spare = itertools.cycle(_SPARE)
    return {
        name: next(spare) if isinstance(solver, OwnStep) else style_of(solver)
        for name, solver in solvers.items()
    }


def style_of(solver: SolverOrName) -> Style:
    """Return the style of a solver, of a classical scheme's name, or of a user's step."""
    if tolerance_of(solver):
        return _ADAPTIVE
    if isinstance(solver, OwnStep):
        return _SPARE[0]
    if isinstance(solver, str):
        return _OTHERS.get(solver) or _SPARE[list(METHODS).index(solver) % len(_SPARE)]
    if (solver.algorithm, solver.linearisation) not in _FILTER_COLOURS:
        return style_of(solver.algorithm)
    if solver.order > 1:
        dash, marker = _ORDER_MARKS[solver.order]
        colour = _ORDER_COLOURS[solver.order, solver.linearisation]
        return Style(colour, dash if method_of(solver).calibrations else "dot", marker)
    paper, drift_only = _FILTER_COLOURS[solver.algorithm, solver.linearisation]
    return Style(paper) if solver.variant == "paper" else Style(drift_only, "dash", "diamond")
