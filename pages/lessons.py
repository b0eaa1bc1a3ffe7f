from pathlib import Path

import streamlit as st

from pages.state import lesson_files, session
from pages.widgets import display, lesson_controls

GLOSSARY = Path(__file__).with_name("lessons_glossary.md")

lessons, problems = lesson_files.shelf()
name = session.settings().lesson
if name and name not in lessons:
    problems.append(f"The link's lesson, {name[:60]}, is not on this server, and was ignored.")
display.cautions(problems)
name = name if name in lessons else next(iter(lessons))
lesson = lessons[name]

contents, body = st.columns([1, 2.4], gap="large")
with contents:
    st.radio(
        "Choose a lesson",
        list(lessons),
        format_func=lambda key: lessons[key].title,
        **session.bound("lesson", name, among=list(lessons)),
    )
    with st.popover("Glossary", icon=":material/menu_book:"):
        st.markdown(GLOSSARY.read_text(encoding="utf-8"))
with body:
    st.markdown(f"#### {lesson.title}\n\n{lesson.question}")
    st.markdown(f"##### Predict\n\n{lesson.prompt}")
    if lesson.predictions:
        st.radio(
            "Your prediction",
            lesson.predictions,
            index=None,
            key=f"prediction.{name}",
            label_visibility="collapsed",
            persist_state="session",
        )
    st.markdown("##### Experiment")
    lesson_controls.experiments(name, lesson)
    lesson_controls.answer(name, lesson)
