"""This module shows a chart, together with its caption, its terms and its downloads."""

from collections.abc import Callable
from typing import Any

import streamlit as st

from pages.state import descriptions, session
from pages.state.catalogue import PAGES
from pages.state.descriptions import described
from pages.widgets import browser, terms
from pnsde_core.plots.chart import PAGE_WIDTH, Chart

_UNWANTED = ["toImage", "select2d", "lasso2d", "zoomIn2d", "zoomOut2d", "autoScale2d"]
_PLOTLY = {"displaylogo": False, "modeBarButtonsToRemove": _UNWANTED}
# A button offers to fit a still axis once it is this many times too long. The ratio is empirical:
# a smaller one would show the button at nearly every move of a slider.
_TOO_LONG = 3
_ROOM_FOR_TOOLS = 0.8  # A figure with more of the page's width has its tools beside its caption.


def show(
    chart: Chart,
    name: str,
    how_to_read: str,
    *,
    share: float = 1.0,
    still: bool = False,
    about: list[str] | None = None,
    model: Any = None,
    on_click: Callable[[float, float], None] | None = None,
) -> None:
    """Show a chart with the caption `how_to_read`.

    Args:
        chart: The chart.
        name: The name of its downloads, which must be unique on the page.
        how_to_read: Its caption.
        share: Its share of the page's width.
        still: Whether its axes hold still while a slider moves.
        about: The solvers that a saved picture names, in place of the sidebar's.
        model: The typed model that a saved picture names, in place of the sidebar's.
        on_click: A function that gets the x and the y of a grid's cell that is clicked.
    """
    solvers = [_sidebar_solver()] if about is None else about
    is_too_long = still and _keep_axes_still(chart, name)
    with st.container(key=f"figure-{name}", gap="xxsmall"):
        plot(chart, name, how_to_read, share=share)
        text, tools = st.columns([3, 1], gap="xsmall") if share > _ROOM_FOR_TOOLS else (st, st)
        with text.container(gap="xxsmall"):
            st.markdown(f":small[{how_to_read}]")
            terms.explain(f"{how_to_read} {chart.wording}", " ".join(solvers))
        with tools.container(horizontal=True, gap="xsmall", horizontal_alignment="right"):
            cells = None
            if on_click and (grid := chart.panels[0].cells):
                cells = browser.Cells(grid[0].tolist(), grid[1].tolist(), on_click)
            downloads(chart, name, descriptions.about(session.settings(), solvers, model), cells)
            if chart.can_part_scales:
                help = "Give each column's error an axis of its own."
                st.toggle("Own error scales", help=help, **session.bound("own_scales"))
            if is_too_long:
                ranges = st.session_state["axes"]
                st.button("Fit the axes", key=f"fit-{name}", on_click=ranges.pop, args=(name, None))


def downloads(
    chart: Chart, name: str, about: list[str], cells: browser.Cells | None = None
) -> None:
    """Offer the numbers and the picture of the chart in the container keyed figure-`name`."""
    st.download_button(
        "CSV",
        lambda: chart.table().to_csv(index=False),
        file_name=f"pnsde-{name}.csv",
        mime="text/csv",
        key=f"csv-{name}",
        on_click="ignore",
    )
    browser.save_chart(name, about, cells)


def plot(chart: Chart, key: str, alt: str, *, share: float) -> None:
    """Show the chart alone."""
    figure = chart.figure(stacked=browser.is_narrow(), width=round(PAGE_WIDTH * share))
    # A grid has nothing to zoom into, and plotly would swallow the clicks on its cells.
    is_grid = any(panel.cells is not None for panel in chart.panels)
    st.plotly_chart(figure, config=_PLOTLY | {"staticPlot": is_grid}, key=key, alt=alt)


def _keep_axes_still(chart: Chart, name: str) -> bool:
    """Give the axes their last ranges, and return whether one is now far too long."""
    # The axes start afresh when anything changes that is not on a slider.
    scene = (
        session.settings().changed(theta=0, eta=1, steps=4, step=1, accuracy=1),
        len(chart.panels),
    )
    last_scene, last_ranges = st.session_state.setdefault("axes", {}).get(name, (None, None))
    needed = [panel.extent() for panel in chart.panels]
    ranges = chart.keep_ranges(last_ranges if last_scene == scene else None)
    st.session_state["axes"][name] = scene, ranges
    return any(
        kept[1] - kept[0] > _TOO_LONG * (need[1] - need[0]) > 0
        for kept, need in zip(ranges, needed, strict=True)
        if kept and need
    )


def _sidebar_solver() -> str:
    """Describe the chosen solver, by those of its settings that have an effect on this page."""
    settings, controls = session.settings(), PAGES[st.session_state["address"]].controls
    settings = settings if "stepping" in controls else settings.on_equal_steps
    return described(settings, with_steps="steps" in controls)
