"""These functions show an answer: in words while it runs, and then with its figures."""

import html
import math

import streamlit as st

from pages.ask import controls
from pages.runtime import questions
from pages.runtime.questions import Asked
from pages.state import session
from pages.state.settings import Settings
from pages.widgets import coordinates, display, figures, findings
from pages.widgets.text import plain
from pnsde_core.findings import warnings_among
from pnsde_core.language.question.reading import Question
from pnsde_core.plots.views import answers
from pnsde_core.plots.views.answers import Sweep
from pnsde_core.plots.views.view import Drawing
from pnsde_core.plots.words import number
from pnsde_core.questions.answer import Answer
from pnsde_core.questions.findings import TOPICS

_STARTING = "Compiling, or waiting for its turn"


def answer(asked: Asked, question: Question) -> Drawing[Answer]:
    """Show the answer as it runs, and then its findings and its figure."""
    with st.container(gap="xsmall"):
        sentence, status, below = st.empty(), st.empty(), st.empty()

    def show(share: float, so_far: Answer) -> None:
        sentence.html(_large(so_far, "answer running"))
        status.progress(share, f"So far, from {len(so_far.samples):,} paths")

    status.progress(0.0, _STARTING)
    try:
        subject = questions.answer(asked, show)
    except ValueError:
        status.empty()
        raise
    found = subject.answer
    sentence.html(_large(found, "answer"))
    status.markdown(_particulars(found, question))
    with below.container(gap="xsmall"):
        _lead(found)
        figure, names = st.container(), found.model.names
        i = coordinates.pick_one(names, answers.usual_coordinate(found.model, found.question))
        drawing = answers.distribution.draw(subject, coordinates=names[i])
        with figure:
            about = [found.question, found.sentence]
            figures.show(drawing.chart, "answer", _how_to_read(found), about=about)
        findings.rest(found.findings.values(), TOPICS)
    return drawing


def sweep(settings: Settings, asked: Asked) -> Drawing[Sweep] | None:
    """Draw the answer across the chosen parameter, if there is one."""
    if not (ends := controls.swept(settings)):
        return None
    name, bar = settings.asking.across, st.progress(0.0, _STARTING)
    try:
        found = questions.sweep(
            asked, name, ends, lambda share, _: bar.progress(share, plain(f"Across {name}"))
        )
    finally:
        bar.empty()
    drawing = answers.sweep.draw(found)
    display.cautions(drawing.cautions)
    how_to_read = (
        "Every value has the same Brownian paths, so neighbours err alike, and a trend is surer "
        "than the 95% intervals suggest."
    )
    figures.show(drawing.chart, "sweep", how_to_read, about=[f"{asked.question}, across {name}"])
    return drawing


def _large(found: Answer, classes: str) -> str:
    return f'<p class="{classes}" role="status">{html.escape(found.sentence)}</p>'


def _particulars(found: Answer, question: Question) -> str:
    """Say how the question was read, and what the interval is made of."""
    parts = [f"${question.latex}$", f"{len(found.samples):,} paths"]
    for name, error in (("sampling", found.sampling_error), ("steps’", found.step_error)):
        if math.isfinite(error):
            parts.append(f"{name} error **± {number(error, 2)}**")
    return " · ".join(parts)


def _lead(found: Answer) -> None:
    """Show the first warning with its remedy, and a button if that is to lengthen the span."""
    for finding in warnings_among(found.findings.values())[:1]:
        row = display.coded(finding.summary).container(
            horizontal=True, vertical_alignment="center", gap="xsmall"
        )
        words = f"{plain(finding.summary)} **{plain(finding.next_step)}**"
        row.warning(words, icon=":material/warning:")
        if end := finding.measured.get("longer_end"):
            row.button("Lengthen the span", on_click=session.change, kwargs={"t1": end})


def _how_to_read(found: Answer) -> str:
    what = "the share that say yes" if found.is_probability else "their mean"
    return (
        f"Each path gives one value. The answer is {what}, corrected for the steps. A path may end "
        "once its value is settled. The search for crossings also looks inside the steps."
    )
