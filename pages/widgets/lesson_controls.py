"""A lesson's experiments and answer, and the way between a lesson and the full pages."""

import itertools

import streamlit as st

from pages.runtime.previews import Preview, previews
from pages.state import lesson_files, session
from pages.state.lesson_files import Experiment, Lesson
from pages.widgets import display, equations, figures, terms

_ROOM = 6  # Columns of panels, in the page's width.


def experiments(name: str, lesson: Lesson) -> None:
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
                    share = 0.94 * width / sum(widths)
                    figures.plot(chart, f"{name}.{k}", experiment.label, share=share)
                display.cautions(cautions)
                st.button(
                    "Open the full page",
                    key=f"experiment.{k}",
                    icon=":material/open_in_full:",
                    type="tertiary",
                    on_click=_set_up,
                    args=(name, experiment),
                )
    terms.explain(" ".join(figures.wording(each.chart) for each in shown if each.chart))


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
        st.button("End it", type="tertiary", on_click=session.change, kwargs={"lesson": ""})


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


def _set_up(name: str, experiment: Experiment) -> None:
    own, wanted = session.settings(), experiment.settings
    # The student's own typed model stays within reach, unless the lesson brings one.
    session.start_afresh(wanted.changed(text=wanted.text or own.text, draft=own.draft))
    session.go_to(experiment.address, lesson=name)
