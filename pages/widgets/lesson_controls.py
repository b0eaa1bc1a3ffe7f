"""A lesson's experiments and answer, and the way between a lesson and the full pages."""

import itertools

import streamlit as st

from pages.reels.shooting import reel_of
from pages.runtime.previews import Preview, previews
from pages.state import descriptions, lesson_files, session
from pages.state.lesson_files import Lesson
from pages.state.sliders import Experiment, Slider
from pages.widgets import display, equations, figures, reels, terms
from pages.widgets.text import plain
from pnsde_core.plots.chart import Chart

_ROOM = 6  # Columns of panels, in the page's width.


def moving_figure(name: str, lesson: Lesson, slider: Slider) -> None:
    st.markdown(lesson.instructions)
    places, label = st.session_state.setdefault("frames", {}), "lesson"
    at = places[name, slider.values] = reels.show(
        slider, label, places.get((name, slider.values), slider.first)
    )
    panels = {shot.experiment[1:]: shot.experiment for shot in reversed(slider.frames[at])}
    with st.container(horizontal=True, vertical_alignment="center", gap="xsmall"):
        st.caption("As a full page:", width="content")
        for k, experiment in enumerate([*reversed(panels.values()), *lesson.further]):
            own = k < len(panels)
            _full_page(name, experiment, plain(experiment.label) if own else experiment.label, k)
        reels.table_button(slider, label)
    terms.explain(f"{lesson.question} {lesson.instructions} {reel_of(slider).wording}")
    for k, model in enumerate(slider.models):
        equations.in_a_line(model, key=f"-{k}")


def experiments(name: str, lesson: Lesson) -> None:
    """For a lesson with no slider."""
    with st.spinner("Running the experiments"):
        shown = previews(tuple(lesson.experiments))
    for row in _rows(shown, [experiment.address for experiment in lesson.experiments]):
        widths = [_width(shown[k]) for k in row]
        models = {lesson.experiments[k].settings.choice.as_written for k in row}
        if len(models) == 1:
            equations.in_a_line(next(iter(models)), key=f"-row-{row[0]}")
        for column, k, width in zip(st.columns(widths, gap="xsmall"), row, widths, strict=True):
            experiment, (chart, cautions) = lesson.experiments[k], shown[k]
            with column.container(border=True, gap="xxsmall", height="stretch"):
                st.markdown(f"**{experiment.label}**")
                if len(models) > 1:
                    equations.in_a_line(experiment.settings.choice.as_written, key=f"-{k}")
                if chart:
                    _chart(chart, experiment, k, share=1.25 * width / sum(widths))
                display.cautions(cautions)
                _full_page(name, experiment, "Open the full page", k)
    terms.explain(" ".join(each.chart.wording for each in shown if each.chart))


def _chart(chart: Chart, experiment: Experiment, k: int, share: float) -> None:
    with st.container(key=f"figure-experiment-{k}", gap="xxsmall"):
        figures.plot(chart, f"{session.settings().lesson}.{k}", experiment.label, share=share)
        with st.container(horizontal=True, gap="xsmall"):
            about = descriptions.about(experiment.settings, [experiment.label])
            figures.downloads(chart, f"experiment-{k}", about)


def answer(name: str, lesson: Lesson) -> None:
    with st.expander("What it shows", icon=":material/lightbulb:", key=f"answer.{name}"):
        if prediction := st.session_state.get(f"prediction.{name}"):
            mark = ":blue-badge[:material/check: Right]" * (prediction in lesson.right)
            mark = mark or ":orange-badge[:material/close: Not this time]" * bool(lesson.right)
            st.markdown(f"{mark} You predicted: {prediction}")
        st.markdown(lesson.answer)


def way_back() -> None:
    if (name := session.settings().lesson) and name in lesson_files.shelf().lessons:
        st.button(
            "Back to the lesson",
            icon=":material/school:",
            on_click=session.go_to,
            args=("lessons",),
        )
        is_running = bool(session.put_aside())
        st.button(
            "End it, and bring back my settings" if is_running else "End it",
            type="tertiary",
            on_click=session.end_experiment,
            args=("",),
        )


def _width(preview: Preview) -> float:
    """A chart needs room for its axis too."""
    return 0.5 + len(preview.chart.columns) if preview.chart else 1.5


def _rows(shown: list[Preview], addresses: list[str]) -> list[list[int]]:
    """Neighbours from one page stay in one row, if they can."""

    def fit(row: list[int]) -> bool:
        widths = [_width(shown[k]) for k in row]
        return sum(widths) <= _ROOM or (len(widths) <= 2 and max(widths) <= 3.5)

    rows: list[list[int]] = []
    for _, group in itertools.groupby(range(len(shown)), addresses.__getitem__):
        alike = list(group)
        for part in [alike] if fit(alike) else [[k] for k in alike]:
            if rows and fit(rows[-1] + part):
                rows[-1] += part
            else:
                rows.append(part)
    return rows


def _full_page(name: str, experiment: Experiment, label: str, k: int) -> None:
    def set_up() -> None:
        session.begin_experiment(experiment.settings)
        session.go_to(experiment.address, lesson=name)

    icon = ":material/open_in_full:"
    st.button(label, key=f"experiment.{k}", icon=icon, type="tertiary", on_click=set_up)
