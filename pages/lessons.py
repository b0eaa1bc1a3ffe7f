from typing import Any

import streamlit as st

from pages.runtime import previews
from pages.state import lesson_files, session
from pages.widgets import buttons, display, lesson_controls, terms

lessons, problems = lesson_files.shelf()
name = session.settings().lesson
if name and name not in lessons:
    problems.append(f"The link's lesson, {name[:60]}, is not on this server, and was ignored.")
display.cautions(problems)
names = list(lessons)
name = name if name in lessons else names[0]
lesson, following = lessons[name], names[names.index(name) + 1 :][:1]
for each in (name, *following):
    previews.prepare(lessons[each].experiments)

# In the sidebar, like every page's controls, so that nothing moves sideways as the page opens.
with st.container() if buttons.is_narrow() else st.sidebar:
    chooser: Any = st.selectbox if buttons.is_narrow() else st.radio
    chooser(
        "Choose a lesson",
        names,
        format_func=lambda key: lessons[key].title,
        **session.bound("lesson", name, among=names),
    )
    with st.popover("Glossary", icon=":material/menu_book:"):
        st.markdown(terms.GLOSSARY)

question, prediction = st.columns(2, gap="large")
question.markdown(f"#### {lesson.title}\n\n{lesson.question}")
with prediction:
    st.markdown(f"#### Predict\n\n{lesson.prompt}")
    if lesson.predictions:
        st.radio(
            "Your prediction",
            lesson.predictions,
            index=None,
            key=f"prediction.{name}",
            label_visibility="collapsed",
            persist_state="session",
        )

# The charts would give the answer away.
opened = st.session_state.setdefault("opened_lessons", set())
if st.session_state.get(f"prediction.{name}") or name in opened:
    st.markdown(f"#### Experiment\n\n{lesson.instructions}")
    lesson_controls.experiments(name, lesson)
    lesson_controls.answer(name, lesson)
    for each in following:
        st.button(
            f"Next lesson: {lessons[each].title}",
            type="primary",
            on_click=session.change,
            kwargs={"lesson": each},
        )
else:
    st.button("Show the experiments", on_click=opened.add, args=(name,))
