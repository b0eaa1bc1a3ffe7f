"""Lessons asks a question, takes a prediction, and then shows the experiment and the answer."""

import collections
import functools

import streamlit as st

from pages.animations import ahead
from pages.export import web_page
from pages.state import glossary, lesson_files, predictions, session
from pages.widgets import browser, display, lesson_controls

lessons, problems = lesson_files.shelf()
name = session.settings().viewing.lesson
if name and name not in lessons:
    text = f"The link's lesson, {name[:60]}, is not on this server, and was ignored."
    problems.append(lesson_controls.UNKNOWN_LESSON.caution(text))
names = list(lessons)
name = name if name in lessons else names[0]
lesson, following = lessons[name], names[names.index(name) + 1 :][:1]
display.cautions([*problems, *lesson.slips])
for each in (name, *following):
    ahead.prepare(lessons[each])

with st.container(key="lesson", gap="xsmall"):
    # One large figure stands beside its text. Several small ones go under it.
    if lesson.slider:
        side, figure = st.columns([25, 75], gap="small")
        question = prediction = side.container(gap="xsmall")
        ending = st.container() if browser.is_narrow() else question
    else:
        question, prediction = st.columns(2, gap="large")
        figure = ending = st.container()

titles = {key: lesson_files.listed_as(key, each) for key, each in lessons.items()}
uses = collections.Counter(titles.values())
question.selectbox(
    "Choose a lesson",
    names,
    # The list knows an entry by its words, so two with one title must differ.
    format_func=lambda key: titles[key] + (f" ({key})" if uses[titles[key]] > 1 else ""),
    label_visibility="collapsed",
    **session.bound("lesson", name, among=names),
)
question.markdown(f"#### {lesson.title}\n\n{lesson.question}")
prediction.markdown(f"##### Predict\n\n{lesson.prompt}")
choices = predictions.by_lesson().get(name)
if lesson.predictions:
    latest = choices.latest if choices and choices.latest in lesson.predictions else None
    store = functools.partial(predictions.choose, name)
    prediction.radio(
        "Your prediction",
        lesson.predictions,
        label_visibility="collapsed",
        **session.bound(f"prediction.{name}", latest, store, among=lesson.predictions),
    )

is_open = choices is not None  # Until then, the figure would give the answer away.
with figure.container(key="lesson-figure", gap="xxsmall"):
    if not is_open:
        with st.container(
            border=True, height=300, horizontal_alignment="center", vertical_alignment="center"
        ):
            st.markdown(
                "The experiment appears here once you have made a prediction.", width="content"
            )
            st.button("Show it now", on_click=predictions.choose, args=(name,))
    elif lesson.slider:
        lesson_controls.moving_figure(name, lesson, lesson.slider)
    else:
        st.markdown(f"#### Experiment\n\n{lesson.instructions}")
        lesson_controls.experiments(name, lesson)
with ending:
    if is_open:
        lesson_controls.answer(name, lesson)
    with st.container(horizontal=True, gap="xsmall"):
        if following and is_open:
            change = {"lesson": following[0]}
            st.button("Next lesson", type="primary", on_click=session.change, kwargs=change)
        with st.popover("Glossary"):
            st.markdown(glossary.TABLE)
        try:
            unset, obstacle = web_page.unset_formulas(lesson), ""
        except ValueError as error:  # It concerns the export alone, so students need not see it.
            unset, obstacle = [], str(error)
        st.download_button(
            "Download",
            lambda: web_page.of_lesson(name, lesson),
            f"{name}.html",
            "text/html",
            help=obstacle or "This lesson as one web page, which needs no server and no network.",
            on_click="ignore",
            disabled=bool(obstacle),
        )
    display.cautions(unset)
