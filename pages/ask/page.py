"""Ask answers a question about the model's paths, with the whole error of that answer."""

from pages.ask import controls, results
from pages.runtime import questions
from pages.state import session
from pages.widgets import display, scripts

settings = session.settings()
asked = controls.question(settings)
if question := controls.understood(asked):
    drawing = results.answer(asked, question)
    across, rough = None, questions.for_a_sweep(asked, drawing.measured)
    with display.calmly():
        across = results.sweep(settings, rough)
    display.code(scripts.of_answer(settings, asked, drawing, (rough, across) if across else None))
