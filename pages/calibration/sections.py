"""This module shows the view that is chosen on Calibration, with the verdict on each band."""

import pandas as pd
import streamlit as st

from pages.runtime import drawings, subjects
from pages.state import session
from pages.state.descriptions import described
from pages.state.settings import ETA_RANGE, Settings
from pages.widgets import display, figures, scripts
from pages.widgets.controls import pins
from pages.widgets.text import plain
from pnsde_core.analysis.bands import Judged, Recipe, verdict
from pnsde_core.analysis.estimates import RUNS
from pnsde_core.analysis.events.astride import astride_caution
from pnsde_core.cautions import Code
from pnsde_core.plots.charts.calibration import SOURCE_NAMES
from pnsde_core.plots.views.bands import DIVERGED_PATHS_LEFT_OUT
from pnsde_core.plots.views.view import Drawing
from pnsde_core.plots.words import number, percent
from pnsde_core.solvers.solver import require_solver
from pnsde_core.solvers.table import Spread

NO_PRIOR_TO_TUNE = Code("no-prior-to-tune")
SWITCHED_TO_MAPPED = Code("switched-to-the-mapped-filter")
TOLERANCE_LEFT_OUT = Code("tolerance-left-out")
Z_UNDEFINED = Code("z-undefined")

# Where equal steps are costly, the view of widths covers only this many of the chosen length. The
# number is empirical, and lets its ladder of steps reach from above that length to well below it.
_STEPS_IN_LADDER_SPAN = 32

_BAND_MEANINGS = {
    Spread.RUNS: f"The Gaussian filter's band is the spread of {RUNS} runs on each path.",
    Spread.LAW: "The marginalised filter's is its density for each step, from the true state.",
}
_SOURCE_MEANINGS = {
    "area": "The order in which two noises act within a step.",
    "curvature": "Wiggles that the parabola leaves out, through a curved drift.",
    "bending": "The first shape that the parabola leaves out, a cubic.",
    "roughness": "Kinks and jumps in the model, within a step.",
    "ode": "The Runge–Kutta error along the parabola.",
    "fallback": "Euler–Maruyama steps at a switch in the noise, or the edge of its domain.",
}


def show(settings: Settings) -> None:
    """Show the chosen view, what it means, and its code."""
    view = settings.viewing.view
    if view not in ("path", "many"):
        if settings.has_events:
            why = "This view is about steps of one length, which miss crossings between their ends."
            label, many = "Judge its band on many paths", {"view": "many"}
            display.not_with_events(why).button(label, on_click=session.change, kwargs=many)
            return
        if any(each.has_tolerance for each in settings.compared):
            text = "This view is about steps of one length, so it leaves the tolerance out."
            display.note(TOLERANCE_LEFT_OUT.caution(text))
        steps = _STEPS_IN_LADDER_SPAN if view == "steps" else None
        settings = display.first_part(settings, steps).on_equal_steps
    if view == "sweep" and settings.has_state_noise:
        caution = NO_PRIOR_TO_TUNE.caution(
            "θ and η belong to the paper's filters, which do not take this model's noise. The "
            "conditional solver has nothing to tune."
        )
        display.offer(caution, "See its error budget", view="budget")
        return
    with st.spinner("Solving many paths"):
        drawing = drawings.calibration(settings)
        display.cautions(drawing.cautions)
        if not drawing.runs:
            return
        {"steps": _widths, "sweep": _sweep, "budget": _budget}.get(view, _bands)(settings, drawing)
        script = scripts.of_drawings(settings, drawing)
    display.code(script)


def _bands(settings: Settings, drawing: Drawing[list[Judged]]) -> None:
    if settings.viewing.view == "path":
        file = "calibration"
        caption = (
            "Z is the error divided by the band's standard deviation. A calibrated Z roams over "
            "the shaded ±1.96; one that hugs zero means that the band is too wide. One path can "
            "be lucky: the cards below judge many."
        )
    else:
        file = "z-scores"
        caption = (
            "Calibrated Z-scores fill the grey bell, and their coverage follows the diagonal. "
            "Above it the band is too wide. The outer bars hold all that lies beyond ±4."
        )
    bands, name = drawing.measured, drawings.coordinate(settings)
    titles = [f"**{band.recipe.title}**" for band in bands]
    if settings.shown_pins:
        compared = zip(
            pins.tags(settings), settings.compared, subjects.compared_bands(settings), strict=True
        )
        drawn = {tag: each for tag, each, run in compared if run in drawing.runs}
        pins.tagged(drawing.chart, list(drawn))
        titles = [f"**{tag}:** {plain(described(each))}" for tag, each in drawn.items()]
    caption += _footnote(settings)
    figures.show(drawing.chart, file, caption, still=True, about=pins.about(settings))
    for column, title, band in zip(st.columns(max(2, len(bands))), titles, bands, strict=False):
        with column.container(border=True, height="stretch", gap="xsmall"):
            _card(title, band, name, settings.choice.as_written.names.index(name))


def _widths(settings: Settings, drawing: Drawing[dict[Recipe, pd.DataFrame]]) -> None:
    _report_losses(pd.concat(drawing.measured.values()), "h", "h")
    figures.show(
        drawing.chart,
        "band-widths",
        "The median width of the 95% band. A band that can be trusted stays on the grey line as h "
        f"shrinks towards the left; a flat one ignores the step.{_footnote(settings)}",
        still=True,
        about=pins.about(settings),
    )


def _budget(settings: Settings, drawing: Drawing[pd.DataFrame]) -> None:
    figures.show(
        drawing.chart,
        "error-budget",
        "The conditional solver's variance, averaged over the paths, by its source.",
        still=True,
        about=[described(settings.changed(algorithm="conditional"))],
    )
    rows = drawing.measured[drawing.measured["coordinate"] == drawings.coordinate(settings)]
    totals = rows.groupby("source", sort=False)["variance"].sum()
    for column, (source, total) in zip(st.columns(len(totals)), totals.items(), strict=True):
        share = "none"
        if total:
            share = "under 1%" if total / totals.sum() < 0.005 else percent(total / totals.sum())
        column.markdown(
            f"**{SOURCE_NAMES[source]}: {share}**  \n:small[{_SOURCE_MEANINGS[source]}]"
        )


def _sweep(settings: Settings, drawing: Drawing[pd.DataFrame]) -> None:
    mapped = settings.changed(algorithm="mixture", band="fixed")
    is_in_use = mapped.pin == settings.pin

    def choose(theta: float, eta: float) -> None:
        session.change(theta=theta, eta=eta)
        if not is_in_use:
            session.change(algorithm="mixture", band="fixed")
            text = "The map is of the mixture filter with its fixed band, so that is now in use."
            session.tell(SWITCHED_TO_MAPPED.caution(text))

    _report_losses(drawing.measured, "theta", "θ")
    caption = (
        "The Z-ratio of the mixture filter's fixed band for each θ and η. It is 1, and the cell "
        "white, where the band matches the error. In blue it is too wide, and in orange too "
        "narrow. Click a cell to take its θ and η"
    )
    caption += "." if is_in_use else ", and that filter and band."
    figures.show(drawing.chart, "prior-sweep", caption, about=[described(mapped)], on_click=choose)
    theta = settings.solving.theta
    best = float(f"{drawing.measured.set_index('theta')['eta'][theta]:.2g}")
    if ETA_RANGE[0] <= best <= ETA_RANGE[1]:
        action = "Set" if is_in_use else "Switch to the mixture filter's fixed band with"
        st.button(
            f"{action} η = {number(best)}, which matches the error at θ = {number(theta)}",
            disabled=is_in_use and best == settings.solving.eta,
            on_click=choose,
            args=(theta, best),
            wrap=True,
        )


def _footnote(settings: Settings) -> str:
    """Explain the bands that are not a covariance along one path."""
    spreads = {each.method.spread for each in settings.compared}
    return "".join(f" {words}" for spread, words in _BAND_MEANINGS.items() if spread in spreads)


def _report_losses(table: pd.DataFrame, column: str, symbol: str) -> None:
    """Say how many paths diverged at each value in `column`, which is written as `symbol`."""
    worst = table[table["diverged"] > 0].groupby(column)["diverged"].max()
    if len(worst):
        counts = ", ".join(f"{lost} at {symbol} = {number(at)}" for at, lost in worst.items())
        text = f"Paths that diverged are left out: {counts}."
        display.cautions([DIVERGED_PATHS_LEFT_OUT.caution(text)])


def _card(title: str, band: Judged, name: str, i: int) -> None:
    """Give the verdict on one band, with the numbers behind it."""
    _, covered, ratio = band.score
    st.markdown(f"{title}  \n{verdict(covered, ratio)}")
    over = "all coordinates" if len(band.scores) > 1 else plain(name)
    st.caption(f"Over {band.paths} paths, in {over}, at the steps:")
    with st.container(horizontal=True):
        st.metric("Coverage", percent(covered), help="The share of |Z| below 1.96. Aim: 95%.")
        st.metric("Z-ratio", number(ratio, 2), help="Median |Z| ÷ 0.6745. Aim: 1.")
        width = number(band.width[i], 2)
        st.metric(f"Width in {plain(name)}", width, help="The median width of the 95% band.")
    if band.astride.any():
        display.note(astride_caution(band.astride))
    if band.undefined:
        text = plain(f"Z is undefined on {', '.join(band.undefined)}: there is no variance.")
        display.note(Z_UNDEFINED.caution(text))
    if band.recipe.calibration == "mle":
        st.caption(f"On the first path, $\\hat\\eta$ = {number(band.eta)}.")
    solver = require_solver(band.recipe.solver)
    if band.recipe.calibration == "mle" and (solver.variant, solver.order) == ("paper", 1):
        st.caption(
            "This band does not narrow with h: the residual that it is fitted to is dominated by "
            "the known jump in the parabola's slope. A prior of a higher order expects that jump."
        )
