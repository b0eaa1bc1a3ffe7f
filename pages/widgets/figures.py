"""How every page shows a figure: with how to read it, its terms and its downloads."""

from collections.abc import Callable
from typing import Any

import streamlit as st

from pages.state import descriptions, session
from pages.state.catalogue import PAGES
from pages.state.descriptions import described
from pages.widgets import buttons, terms
from pnsde_core.plots.chart import Chart
from pnsde_core.plots.layout import PAGE_WIDTH

_UNWANTED = ["toImage", "select2d", "lasso2d", "zoomIn2d", "zoomOut2d", "autoScale2d"]
_PLOTLY = {"displaylogo": False, "modeBarButtonsToRemove": _UNWANTED}
_LOOSE = 3  # A held axis that is this many times too long can be let go.


def show(
    chart: Chart,
    name: str,
    how_to_read: str,
    *,
    share: float = 1.0,
    still: bool = False,
    about: list[str] | None = None,
    model: Any = None,
    on_click: Callable[[int, int], None] | None = None,
) -> None:
    """`share` is that of the page's width. With `still`, the axes hold while a slider moves.

    An export names the solver by `about` and the typed `model`, in place of the sidebar's.
    """
    solvers = [_own_solver()] if about is None else about
    is_loose = still and _hold(chart, name)
    with st.container(key=f"figure-{name}", gap="xxsmall"):
        plot(chart, name, how_to_read, share=share, on_click=on_click)
        text, tools = st.columns([3, 1], gap="xsmall") if share > 0.8 else (st, st)
        with text.container(gap="xxsmall"):
            st.markdown(f":small[{how_to_read}]")
            terms.explain(f"{how_to_read} {chart.wording}", " ".join(solvers))
        with tools.container(horizontal=True, gap="xsmall", horizontal_alignment="right"):
            downloads(chart, name, descriptions.about(session.settings(), solvers, model))
            if chart.can_part_scales:
                help = "Give each column's error an axis of its own."
                st.toggle("Own error scales", help=help, **session.bound("own_scales"))
            if is_loose:
                held = st.session_state["axes"]
                st.button("Fit the axes", key=f"fit-{name}", on_click=held.pop, args=(name, None))


def downloads(chart: Chart, name: str, about: list[str]) -> None:
    """For the chart in the container whose key is figure-`name`."""
    st.download_button(
        "CSV",
        lambda: chart.table().to_csv(index=False),
        file_name=f"pnsde-{name}.csv",
        mime="text/csv",
        key=f"csv-{name}",
        on_click="ignore",
    )
    buttons.save_chart(name, about)


def plot(
    chart: Chart,
    key: str,
    alt: str,
    *,
    share: float = 1.0,
    on_click: Callable[[int, int], None] | None = None,
) -> None:
    """The chart alone. `on_click` gets the column and the row of a grid's cell."""

    def clicked() -> None:
        if on_click and (points := st.session_state[key]["selection"]["points"]):
            on_click(round(points[0]["x"]), round(points[0]["y"]))

    figure = chart.figure(stacked=buttons.is_narrow(), width=round(PAGE_WIDTH * share))
    clicks: dict[str, Any] = {"on_select": clicked, "selection_mode": "points"} if on_click else {}
    st.plotly_chart(figure, config=_PLOTLY, key=key, alt=alt, **clicks)


def _hold(chart: Chart, name: str) -> bool:
    """Keep the axes still while a slider moves. Returns whether one is now far too long."""
    scene = (
        session.settings().changed(theta=0, eta=1, steps=4, step=1, accuracy=1),
        len(chart.panels),
    )
    last_scene, held = st.session_state.setdefault("axes", {}).get(name, (None, None))
    needed = [panel.extent() for panel in chart.panels]
    ranges = chart.hold(held if last_scene == scene else None)
    st.session_state["axes"][name] = scene, ranges
    return any(
        kept[1] - kept[0] > _LOOSE * (own[1] - own[0]) > 0
        for kept, own in zip(ranges, needed, strict=True)
        if kept and own
    )


def _own_solver() -> str:
    settings, controls = session.settings(), PAGES[st.session_state["address"]].controls
    settings = settings if "stepping" in controls else settings.on_equal_steps
    return described(settings, with_steps="steps" in controls)
