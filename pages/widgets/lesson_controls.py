"""A lesson's buttons, on the Lessons page and on the pages that it opens."""

import streamlit as st

from pages.state import lesson_files, session
from pages.state.lesson_files import Experiment, Lesson


def experiments(name: str, lesson: Lesson) -> None:
    if lesson.instructions:
        st.markdown(lesson.instructions)
    with st.container(horizontal=True):
        for index, experiment in enumerate(lesson.experiments):
            st.button(
                experiment.label,
                key=f"experiment.{index}",
                icon=":material/play_arrow:",
                on_click=_set_up,
                args=(name, experiment),
            )


def answer(name: str, lesson: Lesson) -> None:
    with st.expander("What it shows", icon=":material/lightbulb:", key=f"answer.{name}"):
        if prediction := st.session_state.get(f"prediction.{name}"):
            st.caption(f"You predicted: {prediction}")
        st.markdown(lesson.answer)


def companion() -> None:
    """The lesson in progress, within reach of its experiment."""
    name = session.settings().lesson
    lesson = lesson_files.shelf().lessons.get(name) if name else None
    if lesson is None:
        return
    with st.popover("Lesson", icon=":material/school:", type="primary"):
        st.markdown(f"**{lesson.title}**")
        experiments(name, lesson)
        answer(name, lesson)
        with st.container(horizontal=True):
            st.button("Back to the lesson", on_click=session.go_to, args=("lessons",))
            st.button("End the lesson", on_click=session.change, kwargs={"lesson": ""})


def _set_up(name: str, experiment: Experiment) -> None:
    own, wanted = session.settings(), experiment.settings
    # The student's own typed model stays within reach, unless the lesson brings one.
    session.replace(wanted.changed(text=wanted.text or own.text, draft=own.draft))
    session.go_to(experiment.address, lesson=name)
