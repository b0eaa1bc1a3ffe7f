"""This module shows a lesson's experiments and answer, and leads to the full pages and back."""

import itertools

import streamlit as st

from pages.animations.frames import animation_of
from pages.runtime.previews import Preview, previews
from pages.state import descriptions, lesson_files, predictions, session
from pages.state.lesson_files import Lesson
from pages.state.sliders import Experiment, Slider
from pages.widgets import animation, display, equations, figures, terms
from pages.widgets.text import plain
from pnsde_core.cautions import Code
from pnsde_core.plots.chart import Chart

UNKNOWN_LESSON = Code("unknown-lesson")
PREDICTED_RIGHT = Code("predicted-right")
PREDICTED_WRONG = Code("predicted-wrong")

# Widths are counted in columns of panels. These are empirical, and trade the size of each chart
# against having the charts that are to be compared in one row.
_ROW_WIDTH = 6
_AXIS_WIDTH = 0.5
_WIDEST_OF_A_PAIR = 3.5


def moving_figure(name: str, lesson: Lesson, slider: Slider) -> None:
    """Show the figure that follows the lesson's slider, with links to its panels' pages."""
    st.markdown(lesson.instructions)
    positions, key = st.session_state.setdefault("frames", {}), (name, slider.values)
    at = positions[key] = animation.show(slider, "lesson", positions.get(key, slider.first))
    # Panels with the same page and settings get one link, under the first one's label.
    panels = {spec.experiment[1:]: spec.experiment for spec in reversed(slider.frames[at])}
    with st.container(horizontal=True, vertical_alignment="center", gap="xsmall"):
        st.caption("As a full page:", width="content")
        for k, experiment in enumerate([*reversed(panels.values()), *lesson.further_at(at)]):
            label = plain(experiment.label) if k < len(panels) else experiment.label
            _full_page(name, experiment, label, k)
        animation.table_button(slider, "lesson")
    terms.explain(f"{lesson.question} {lesson.instructions} {animation_of(slider).wording}")
    for k, model in enumerate(slider.models):
        equations.in_a_line(model, key=f"-{k}")


def experiments(name: str, lesson: Lesson) -> None:
    """Show each experiment of a lesson that has no slider, as a small chart."""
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
        figures.plot(
            chart, f"{session.settings().viewing.lesson}.{k}", experiment.label, share=share
        )
        with st.container(horizontal=True, gap="xsmall"):
            about = descriptions.about(experiment.settings, [experiment.label])
            figures.downloads(chart, f"experiment-{k}", about)


def answer(name: str, lesson: Lesson) -> None:
    """Offer the answer, and mark the student's prediction if the lesson has a right one."""
    with st.expander("What it shows", icon=":material/lightbulb:", key=f"answer.{name}"):
        predicted, latest = predictions.by_lesson()[name]
        if predicted in lesson.predictions:
            said = f"You predicted: {predicted}"
            if predicted in lesson.right:
                said = PREDICTED_RIGHT.caution(f":blue-badge[:material/check: Right] {said}")
            elif lesson.right:
                mark = ":orange-badge[:material/close: Not this time]"
                said = PREDICTED_WRONG.caution(f"{mark} {said}")
            display.coded(said).markdown(said)
        if latest != predicted and latest in lesson.predictions:
            st.markdown(f"After seeing the experiment, you chose: {latest}")
        st.markdown(lesson.answer)


def way_back() -> None:
    """Offer to return to the lesson or to end it, on a page that a lesson has opened."""
    if (name := session.settings().viewing.lesson) and name in lesson_files.shelf().lessons:
        st.button(
            "Back to the lesson",
            icon=":material/school:",
            on_click=session.go_to,
            args=("lessons",),
        )
        is_running = bool(session.settings_put_aside())
        st.button(
            "End it, and bring back my settings" if is_running else "End it",
            type="tertiary",
            on_click=session.end_experiment,
        )


def _width(preview: Preview) -> float:
    return _AXIS_WIDTH + (len(preview.chart.columns) if preview.chart else 1)


def _rows(shown: list[Preview], addresses: list[str]) -> list[list[int]]:
    """Sort the previews' numbers into rows. Neighbours from one page share a row if they can."""

    def fit(row: list[int]) -> bool:
        widths = [_width(shown[k]) for k in row]
        return sum(widths) <= _ROW_WIDTH or (len(widths) <= 2 and max(widths) <= _WIDEST_OF_A_PAIR)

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
    """Show a button that opens the experiment on its page."""

    def set_up() -> None:
        session.begin_experiment(experiment.settings.changed(lesson=name))
        session.go_to(experiment.address)

    icon = ":material/open_in_full:"
    st.button(label, key=f"experiment.{k}", icon=icon, type="tertiary", on_click=set_up)
