"""These controls choose the model, and set its parameters and its span."""

import contextlib
import functools
import itertools

import streamlit as st

from pages.state import own_models, session
from pages.state.settings import TYPED
from pages.widgets.controls.inputs import format_for, increment
from pages.widgets.text import plain
from pnsde_core.language.model.typed import TypedModel
from pnsde_core.language.show.symbols import name_latex
from pnsde_core.language.show.writing import number_text
from pnsde_core.models.catalogue import BUILT_IN, title_of

_SHORT_NUMBER = 6  # The characters that fit in a narrow field, beside its + and − buttons.
_MAX_DESCRIPTION = 300  # In characters, so that a long one does not push the controls away.


def usable_model() -> TypedModel:
    """Return the current model or, while a control holds a bad value, the nearest that works.

    That is the model on its own span or, failing that, the model as it was written.
    """
    choice = session.settings().choice
    for attempt in (choice, choice._replace(t0=None, t1=None)):
        with contextlib.suppress(ValueError):
            return attempt.build()
    return choice.as_written


def picker() -> None:
    """Draw the list of models, with the user's newest first, and describe the current one."""
    modelling, saved = session.settings().modelling, session.saved_models()
    texts = {_option(number): text for number, text in saved.items()}
    titles = {name: title_of(name) for name in BUILT_IN}
    titles |= {_option(n): f"Yours {n}: {own_models.title(text)}" for n, text in saved.items()}
    reading = modelling.choice.as_written.reading
    if modelling.is_typed:
        current = _option(own_models.number_of(saved, modelling.text))
        description = ". ".join(filter(None, [reading.title, reading.description]))
    else:
        current, description = modelling.model, reading.description
    options = [*reversed(texts), *BUILT_IN]
    st.selectbox(
        "Model",
        options,
        format_func=titles.__getitem__,
        help="The equation to solve. Those that you type or fit stay in this list.",
        **session.bound("model", current, functools.partial(_choose, texts), among=options),
    )
    if description:
        st.caption(plain(description[:_MAX_DESCRIPTION]))


def parameters(*, per_row: int) -> None:
    """Draw a field for each of the model's parameters, and for the two ends of its span.

    There are `per_row` in a row, or one fewer if a number needs the room.
    """
    modelling, model = session.settings().modelling, usable_model()
    written = modelling.choice.as_written
    values = written.params | dict(modelling.params)
    names, ends = list(values), (model.t0, model.t1)
    if any(len(number_text(value)) > _SHORT_NUMBER for value in (*values.values(), *ends)):
        per_row -= 1
    for first in range(0, len(names), per_row):
        for column, name in zip(st.columns(per_row), names[first : first + per_row], strict=False):
            comment = written.reading.declared.definitions[name].comment
            column.number_input(
                f"${name_latex(name)}$",
                step=increment(written.params[name]),
                format=format_for(values[name]),
                help=plain(comment or f"The parameter {name} of the equation"),
                **session.bound(f"p.{name}", values[name], functools.partial(_set_parameter, name)),
            )
    for column, name, label in zip(
        itertools.cycle(st.columns(per_row)), ("t0", "t1"), ("Start", "End"), strict=False
    ):
        chosen = getattr(modelling, name)
        value = getattr(model, name) if chosen is None else chosen
        column.number_input(
            f"{label} time",
            step=increment(10 * (written.t1 - written.t0)),
            format=format_for(value),
            help="The initial values hold at the start. The span is cut into equal steps.",
            **session.bound(name, value),
        )


def _option(number: int) -> str:
    """Return the option that stands for the user's model of this number in the list of models."""
    return TYPED if number == 1 else f"{TYPED}.{number}"


def _choose(texts: dict[str, str], option: str) -> None:
    """Switch to the model of this option. `texts` has the text of each of the user's own."""
    session.save_draft()
    settings = session.settings().changed(draft="")
    if option in texts:
        session.replace(own_models.adopted(settings, texts[option]))
    else:
        session.replace(settings.on_model(option, own_models.text_in_use(settings)))
    st.session_state["is_new_model"] = True


def _set_parameter(name: str, value: float) -> None:
    params = dict(session.settings().modelling.params) | {name: value}
    session.change(params=tuple(sorted(params.items())))
