"""The Calibration page's four views, and the verdict on each band."""

import pandas as pd
import streamlit as st

from pages.runtime import compute
from pages.state.settings import Settings
from pages.widgets import display, scripts
from pages.widgets.text import EXTENSION, number, percent, plain
from pnsde_core.analysis.bands import Comparison, Judged, verdict
from pnsde_core.plots import calibration as plots


def show(settings: Settings, coordinate: int) -> None:
    comparison = None
    # The views over other steps and priors can work even where the chosen solver blows up.
    with display.calmly(), st.spinner("Solving many paths"):
        comparison = compute.comparison(
            settings.choice, settings.solver, settings.steps, settings.seed
        )
        display.cautions(comparison.cautions)
    if settings.view == "steps":
        _as_the_step_shrinks(settings, coordinate)
    elif settings.view == "sweep":
        _over_the_prior(settings)
    elif comparison and settings.view == "path":
        display.figure(
            plots.one_path_chart(comparison, coordinate),
            "calibration",
            "Z is the error divided by the band's standard deviation. A calibrated Z roams over "
            f"the shaded ±1.96; one that hugs zero means that the band is too wide. {EXTENSION}",
        )
    elif comparison:
        display.figure(
            plots.many_paths_chart(comparison),
            "z-scores",
            "Calibrated Z-scores fill the grey bell, and their coverage follows the diagonal. "
            f"Above it the band is too wide. The outer bars hold the tails. {EXTENSION}",
        )
    if comparison:
        st.markdown(f"##### Over {comparison.paths} paths, at the chosen step")
        for column, band in zip(st.columns(3), comparison.bands, strict=True):
            with column.container(border=True, height="stretch", gap="xsmall"):
                _card(comparison, band, coordinate)
        display.code(scripts.calibration(settings, comparison))


def _as_the_step_shrinks(settings: Settings, coordinate: int) -> None:
    with st.spinner("Solving at six step sizes"):
        widths = compute.widths(settings.choice, settings.solver, settings.seed)
    _report_losses(widths, "h", "h")
    display.figure(
        plots.widths_chart(widths, settings.solver, settings.choice.as_written.names[coordinate]),
        "band-widths",
        "The median width of the 95% band. A band that can be trusted stays on the grey line as h "
        f"shrinks towards the left; a flat one ignores the step. {EXTENSION}",
    )


def _over_the_prior(settings: Settings) -> None:
    with st.spinner("Solving for each θ"):
        balanced = compute.balanced_etas(
            settings.choice, settings.solver, settings.steps, settings.seed
        )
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
