"""The Calibration page's views, and the verdict on each band."""

import pandas as pd
import streamlit as st

from pages.runtime import compute, results
from pages.state import session
from pages.state.descriptions import described
from pages.state.settings import ETA_RANGE, Settings
from pages.widgets import display, figures, pins, scripts
from pages.widgets.text import plain
from pnsde_core.analysis.bands import LADDER_STEPS, Judged, verdict
from pnsde_core.analysis.estimates import RUNS
from pnsde_core.plots import calibration as plots
from pnsde_core.plots.words import number, percent
from pnsde_core.solvers.table import Spread

_MEANINGS = {
    Spread.RUNS: f"The Gaussian filter's band is the spread of {RUNS} runs on each path.",
    Spread.LAW: "The marginalised filter's is its density for each step, from the true state.",
}
_SOURCES = {
    "area": "The order in which two noises act within a step.",
    "curvature": "Wiggles that the parabola leaves out, through a curved drift.",
    "bending": "The first shape that the parabola leaves out, a cubic.",
    "roughness": "Kinks and jumps in the model, within a step.",
    "ode": "The Runge–Kutta error along the parabola.",
    "fallback": "Euler–Maruyama steps at a switch in the noise, or the edge of its domain.",
}


def show(settings: Settings, i: int) -> None:
    name = settings.choice.as_written.names[i]
    script: str | None
    if settings.view not in ("path", "many"):
        if any(each.has_tolerance for each in settings.compared):
            st.caption("This view is about steps of one length, so it leaves the tolerance out.")
        # The ladder of steps must reach from above h to well below it.
        settings = display.first_part(
            settings, 32 if settings.view == "steps" else 512
        ).on_equal_steps
    with st.spinner("Solving many paths"):
        match settings.view:
            case "steps":
                script = _as_the_step_shrinks(settings, name)
            case "sweep":
                script = _over_the_prior(settings)
            case "budget":
                script = _budget(settings, name)
            case _:
                script = _bands(settings, name, i)
    if script:
        display.code(script)


def _bands(settings: Settings, name: str, i: int) -> str | None:
    found, tags = results.comparisons(settings), pins.tags(settings)
    display.cautions(c for each in found for c in (*each.failed.values(), *each.cautions))
    bands = [band for each in found for band in each.bands]
    if not bands:
        return None
    if settings.view == "path":
        chart = plots.one_path_chart(bands, name, i, own_scales=settings.own_scales)
        file = "calibration"
        caption = (
            "Z is the error divided by the band's standard deviation. A calibrated Z roams over "
            "the shaded ±1.96; one that hugs zero means that the band is too wide. One path can "
            "be lucky: the cards below judge many."
        )
    else:
        chart, file = plots.many_paths_chart(bands, found[0].names), "z-scores"
        caption = (
            "Calibrated Z-scores fill the grey bell, and their coverage follows the diagonal. "
            "Above it the band is too wide. The outer bars hold all that lies beyond ±4."
        )
    if settings.shown_pins:
        pins.tagged(chart, [tag for tag, each in zip(tags, found, strict=True) if each.bands])
    caption += _footnote(settings)
    figures.show(chart, file, caption, still=True, about=pins.about(settings))
    for column, band in zip(st.columns(max(2, len(bands))), bands, strict=False):
        with column.container(border=True, height="stretch", gap="xsmall"):
            _card(band, name, i)
    runs = [scripts.Run(b.recipe, len(b.t) - 1, e.reference) for e in found for b in e.bands]
    view = "z-scores" if settings.view == "path" else "coverage"
    own_scales = settings.own_scales and chart.can_part_scales
    plot = scripts.plot(several=len(runs) > 1, view=view, coordinates=name, own_scales=own_scales)
    return scripts.of_runs(settings, runs, plot)


def _as_the_step_shrinks(settings: Settings, name: str) -> str:
    tables, reference = results.widths(settings)
    _report_losses(pd.concat(tables.values()), "h", "h")
    figures.show(
        plots.widths_chart(tables, name),
        "band-widths",
        "The median width of the 95% band. A band that can be trusted stays on the grey line as h "
        f"shrinks towards the left; a flat one ignores the step.{_footnote(settings)}",
        still=True,
        about=pins.about(settings),
    )
    runs = [scripts.Run(recipe, LADDER_STEPS, reference) for recipe in tables]
    plot = scripts.plot(several=len(runs) > 1, view="widths", coordinates=name)
    return scripts.of_runs(settings, runs, plot)


def _budget(settings: Settings, name: str) -> str:
    settings = settings.changed(algorithm="conditional")
    budget = compute.budget(settings.choice, settings.steps, settings.seed)
    figures.show(
        plots.budget_chart(budget, name),
        "error-budget",
        "The conditional solver's variance, averaged over the paths, by its source.",
        still=True,
        about=[described(settings)],
    )
    totals = budget[budget["coordinate"] == name].groupby("source", sort=False)["variance"].sum()
    for column, (source, total) in zip(st.columns(len(totals)), totals.items(), strict=True):
        share = total / totals.sum() if total else 0
        shown = "none" if not total else "under 1%" if share < 0.005 else percent(share)
        column.markdown(f"**{plots.SOURCE_NAMES[source]}: {shown}**  \n:small[{_SOURCES[source]}]")
    plot = scripts.plot(view="budget", coordinates=name)
    return scripts.of_runs(settings, [scripts.run_of(settings, many=True)], plot)


def _over_the_prior(settings: Settings) -> str | None:
    if settings.has_state_noise:
        display.offer(
            "θ and η belong to the paper's filters, which do not take this model's noise. The "
            "conditional solver has nothing to tune.",
            "See its error budget",
            view="budget",
        )
        return None
    settings = settings.changed(algorithm="mixture", band="fixed")
    balanced = compute.balanced_etas(
        settings.choice, settings.solver, settings.steps, settings.seed
    )
    _report_losses(balanced, "theta", "θ")
    chart = plots.sweep_chart(balanced, settings.solver)
    best = float(f"{balanced.set_index('theta')['eta'][settings.theta]:.2g}")

    def choose(column: int, row: int) -> None:
        assert chart.panels[0].cells
        thetas, etas = chart.panels[0].cells
        session.change(theta=float(thetas[column]), eta=float(etas[row]), algorithm="mixture")

    caption = (
        "The Z-ratio of the mixture filter's fixed band for each prior. It is 1, and the cell "
        "white, where the band matches the error. Click a cell to take its θ and η."
    )
    figures.show(chart, "prior-sweep", caption, about=[described(settings)], on_click=choose)
    if ETA_RANGE[0] <= best <= ETA_RANGE[1]:
        st.button(
            f"Set η = {number(best)}, which matches the error at θ = {number(settings.theta)}",
            disabled=best == settings.eta,
            on_click=session.change,
            kwargs={"eta": best, "algorithm": "mixture"},
        )
    plot = scripts.plot(view="prior-sweep")
    return scripts.of_runs(settings, [scripts.run_of(settings, many=True)], plot)


def _footnote(settings: Settings) -> str:
    spreads = {each.method.spread for each in settings.compared}
    meanings = [meaning for spread, meaning in _MEANINGS.items() if spread in spreads]
    return " ".join(["", *meanings])


def _report_losses(table: pd.DataFrame, column: str, symbol: str) -> None:
    worst = table[table["diverged"] > 0].groupby(column)["diverged"].max()
    if len(worst):
        counts = ", ".join(f"{lost} at {symbol} = {number(at)}" for at, lost in worst.items())
        display.cautions([f"Paths that diverged are left out: {counts}."])


def _card(band: Judged, name: str, i: int) -> None:
    _, covered, ratio = band.score
    st.markdown(f"**{band.recipe.title}**  \n{verdict(covered, ratio)}")
    over = "all coordinates" if len(band.scores) > 1 else plain(name)
    st.caption(f"Over {band.paths} paths, in {over}:")
    with st.container(horizontal=True):
        st.metric("Coverage", percent(covered), help="The share of |Z| below 1.96. Aim: 95%.")
        st.metric("Z-ratio", number(ratio, 2), help="Median |Z| ÷ 0.6745. Aim: 1.")
        width = number(band.width[i], 2)
        st.metric(f"Width in {plain(name)}", width, help="The median width of the 95% band.")
    if band.undefined:
        st.caption(plain(f"Z is undefined on {', '.join(band.undefined)}: there is no variance."))
    if band.recipe.method == "mle":
        st.caption(f"On the first path, $\\hat\\eta$ = {number(band.eta)}.")
    if band.recipe.method == "mle" and band.recipe.solver.variant == "paper":
        st.caption(
            "This band does not narrow with h: the residual that it is fitted to is dominated by "
            "the known jump in the parabola's slope."
        )
