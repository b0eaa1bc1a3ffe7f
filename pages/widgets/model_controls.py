"""The controls that choose and adjust the model."""

import contextlib
import functools
import math

import streamlit as st

from pages.state import own_models, session
from pages.state.settings import TYPED
from pages.widgets.text import plain
from pnsde_core.language.model.typed import TypedModel
from pnsde_core.language.show.symbols import name_latex
from pnsde_core.models.catalogue import BUILT_IN, title_of


def usable_model() -> TypedModel:
    """The current model or, while a control holds a bad value, the model as it was written."""
    choice = session.settings().choice
    for attempt in (choice, choice._replace(t0=None, t1=None)):
        with contextlib.suppress(ValueError):
            return attempt.build()
    return choice.as_written


def picker() -> None:
    settings = session.settings()
    shelf = session.shelf()
    own = {_option(number): text for number, text in shelf.items()}
    titles = {name: title_of(name) for name in BUILT_IN}
    titles |= {_option(n): f"Yours {n}: {own_models.title(text)}" for n, text in shelf.items()}
    typed = settings.model == TYPED
    current = _option(own_models.number_of(shelf, settings.text)) if typed else settings.model
    options = [*reversed(own), *BUILT_IN]
    st.selectbox(
        "Model",
        options,
        format_func=titles.__getitem__,
        help="The equation to solve. Those that you type or fit stay in this list.",
        **session.bound("model", current, functools.partial(_choose, own), among=options),
    )
    reading = settings.choice.as_written.reading
    heading = [reading.title] * (settings.model == TYPED) + [reading.description]
    if about := ". ".join(filter(None, heading)):
        st.caption(plain(about[:300]))


def parameters(*, per_row: int) -> None:
    settings, model = session.settings(), usable_model()
    written = settings.choice.as_written
    values = written.params | dict(settings.params)
    names = list(values)
    for first in range(0, len(names), per_row):
        for column, name in zip(st.columns(per_row), names[first : first + per_row], strict=False):
            comment = written.reading.declared.definitions[name].comment
            column.number_input(
                f"${name_latex(name)}$",
                step=increment(written.params[name]),
                format="%g",
                help=plain(comment or f"The parameter {name} of the equation"),
                **session.bound(f"p.{name}", values[name], functools.partial(_set_parameter, name)),
            )
    for column, name, label in zip(
        st.columns(per_row), ("t0", "t1"), ("Start", "End"), strict=False
    ):
        chosen = getattr(settings, name)
        column.number_input(
            f"{label} time",
            step=increment(10 * (written.t1 - written.t0)),
            format="%g",
            help="The initial values hold at the start. The span is cut into equal steps.",
            **session.bound(name, getattr(model, name) if chosen is None else chosen),
        )


def increment(typical: float) -> float:
    """A round step for a number's + and − buttons."""
    return 10.0 ** (math.floor(math.log10(max(abs(typical), 1e-290))) - 1) if typical else 0.1


def _option(number: int) -> str:
    return TYPED if number == 1 else f"{TYPED}.{number}"


def _choose(own: dict[str, str], option: str) -> None:
    session.keep(session.settings().draft)
    settings = session.settings().changed(draft="")
    if option in own:
        session.replace(own_models.adopted(settings, own[option]))
    else:
        session.replace(settings.on_model(option, own_models.text_in_use(settings)))
    st.session_state["is_new_model"] = True


def _set_parameter(name: str, value: float) -> None:
    params = dict(session.settings().params) | {name: value}
    session.change(params=tuple(sorted(params.items())))
