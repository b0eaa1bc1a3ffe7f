"""The Calibration page's views, and the verdict on each band."""

import pandas as pd
import streamlit as st

import pnsde_core as pn
from pages.runtime import compute
from pages.state.settings import Settings
from pages.widgets import display, scripts
from pages.widgets.text import OURS, number, percent, plain
from pnsde_core.analysis.bands import Comparison, Judged, Recipe, verdict
from pnsde_core.plots import calibration as plots

_BOTH_OURS = "Drift-only and conditional are this project's own: numerical evidence, no proof."
_SOURCES = {
    "area": "The order in which two noises act within a step.",
    "curvature": "Wiggles that the parabola leaves out, through a curved drift.",
    "bending": "The first shape that the parabola leaves out, a cubic.",
    "roughness": "Kinks and jumps in the drift, within a step.",
    "ode": "The Runge–Kutta error along the parabola.",
    "fallback": "Euler–Maruyama steps at the edge of the noise's domain.",
}


def show(settings: Settings, coordinate: int) -> None:
    comparison, mixture = None, settings.solver_named("mixture")
    ours = OURS if settings.has_state_noise else _BOTH_OURS
    # The views over other steps and priors can work even where the chosen solver blows up.
    with display.calmly(), st.spinner("Solving many paths"):
        comparison = compute.comparison(settings.choice, mixture, settings.steps, settings.seed)
        own = comparison.failed.get(Recipe(settings.solver, None))
        display.cautions([own, *comparison.cautions] if own else comparison.cautions)
    if settings.view == "steps":
        _as_the_step_shrinks(settings, mixture, coordinate, ours)
    elif settings.view == "sweep":
        _over_the_prior(settings, mixture)
    elif settings.view == "budget":
        _budget(settings, coordinate)
    elif comparison and settings.view == "path":
        display.figure(
            plots.one_path_chart(comparison, coordinate),
            "calibration",
            "Z is the error divided by the band's standard deviation. A calibrated Z roams over "
            f"the shaded ±1.96; one that hugs zero means that the band is too wide. {ours}",
        )
    elif comparison:
        display.figure(
            plots.many_paths_chart(comparison),
            "z-scores",
            "Calibrated Z-scores fill the grey bell, and their coverage follows the diagonal. "
            f"Above it the band is too wide. The outer bars hold the tails. {ours}",
        )
    if comparison:
        st.markdown(f"##### Over {comparison.paths} paths, at the chosen step")
        columns = iter(st.columns(max(2, len(comparison.bands) + len(comparison.failed))))
        for band in comparison.bands:
            with next(columns).container(border=True, height="stretch", gap="xsmall"):
                _card(comparison, band, coordinate)
        for recipe, reason in comparison.failed.items():
            next(columns).warning(f"**{recipe.title}**  \n{plain(reason)}")
        display.code(scripts.calibration(settings, comparison))


def _as_the_step_shrinks(
    settings: Settings, mixture: pn.Solver, coordinate: int, ours: str
) -> None:
    with st.spinner("Solving at six step sizes"):
        widths = compute.widths(settings.choice, mixture, settings.seed)
    _report_losses(widths, "h", "h")
    display.figure(
        plots.widths_chart(widths, mixture, settings.choice.as_written.names[coordinate]),
        "band-widths",
        "The median width of the 95% band. A band that can be trusted stays on the grey line as h "
        f"shrinks towards the left; a flat one ignores the step. {ours}",
    )


def _budget(settings: Settings, coordinate: int) -> None:
    with st.spinner("Splitting the variance"):
        budget = compute.budget(settings.choice, settings.steps, settings.seed)
    name = settings.choice.as_written.names[coordinate]
    display.figure(
        plots.budget_chart(budget, name),
        "error-budget",
        f"The conditional solver's variance, averaged over the paths, by its source. {OURS}",
    )
    totals = budget[budget["coordinate"] == name].groupby("source", sort=False)["variance"].sum()
    for column, (source, total) in zip(st.columns(len(totals)), totals.items(), strict=True):
        share = total / totals.sum() if total else 0
        shown = "none" if not total else "under 1%" if share < 0.005 else percent(share)
        column.markdown(f"**{plots.SOURCE_NAMES[source]}: {shown}**  \n:small[{_SOURCES[source]}]")


def _over_the_prior(settings: Settings, mixture: pn.Solver) -> None:
    if settings.has_state_noise:
        display.offer(
            "θ and η belong to the paper's filters, which do not take this model's noise. The "
            "conditional solver has nothing to tune.",
            "See its error budget",
            view="budget",
        )
        return
    with st.spinner("Solving for each θ"):
        balanced = compute.balanced_etas(settings.choice, mixture, settings.steps, settings.seed)
    _report_losses(balanced, "theta", "θ")
    best = balanced["eta"].iloc[0]
    display.figure(
        plots.sweep_chart(balanced),
        "prior-sweep",
        "The Z-ratio of the fixed band for each prior. It is 1, and the cell white, where the band "
        "matches the error." + f" At θ = 0 that is η = {number(best)}." * bool(best > 0),
    )


def _report_losses(table: pd.DataFrame, column: str, symbol: str) -> None:
    worst = table[table["diverged"] > 0].groupby(column)["diverged"].max()
    if len(worst):
        counts = ", ".join(f"{lost} at {symbol} = {number(at)}" for at, lost in worst.items())
        display.cautions([f"Paths that diverged are left out: {counts}."])


def _card(comparison: Comparison, band: Judged, coordinate: int) -> None:
    st.markdown(f"**{band.recipe.title}**  \n{verdict(band.coverage, band.z_ratio)}")
    with st.container(horizontal=True):
        st.metric("Coverage", percent(band.coverage), help="The share of |Z| below 1.96. Aim: 95%.")
        st.metric("Z-ratio", number(band.z_ratio, 2), help="Median |Z| ÷ 0.6745. Aim: 1.")
        st.metric(
            f"Width in {plain(comparison.names[coordinate])}",
            number(band.width[coordinate], 2),
            help="The median width of the 95% band.",
        )
    if band.undefined:
        st.caption(plain(f"Z is undefined on {', '.join(band.undefined)}: there is no variance."))
    if band.recipe.method == "mle":
        st.caption(f"On the first path, $\\hat\\eta$ = {number(band.eta)}.")
    if band.recipe.method == "mle" and band.recipe.solver.variant == "paper":
        st.caption(
            "This band does not narrow with h: the residual that it is fitted to is dominated by "
            "the known jump in the parabola's slope."
        )
