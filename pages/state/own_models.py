"""The models that one user has typed, numbered in the order in which they came."""

import contextlib

from pages.state.settings import TYPED, Settings
from pnsde_core.language.resolve import reader
from pnsde_core.language.show.writing import current_text

MAX_MODELS = 100

Shelf = dict[int, str]


def with_text(shelf: Shelf, text: str) -> Shelf:
    if not text.strip() or text in shelf.values():
        return shelf
    return dict([*shelf.items(), (max(shelf, default=0) + 1, text)][-MAX_MODELS:])


def after_change(shelf: Shelf, old: Settings, new: Settings) -> Shelf:
    """New numbers for the model in use change its entry. Any other text gets a new entry."""
    shelf = with_text(shelf, old.text)
    if old.model == TYPED and (new.model, new.text) != (TYPED, old.text):
        revised = new.model == TYPED and _outline(new.text) == _outline(old.text)
        latest = new.text if revised and new.text not in shelf.values() else text_in_use(old)
        if latest not in shelf.values():
            shelf = shelf | {number_of(shelf, old.text): latest}
    return with_text(shelf, new.text)


def text_in_use(settings: Settings) -> str:
    """The typed model, with the values of its controls written into it."""
    if settings.model == TYPED:
        for choice in (settings.choice, settings.choice._replace(t0=None, t1=None)):
            with contextlib.suppress(ValueError):
                return current_text(choice.build())
    return settings.text


def adopted(settings: Settings, text: str) -> Settings:
    """With `text` as the current model or, if it has an error, as the draft."""
    typed = settings.on_model(TYPED, text).changed(draft="")
    try:
        typed.choice.build()
    except ValueError:
        return settings.changed(draft=text or "\n")
    return typed


def number_of(shelf: Shelf, text: str) -> int:
    return next(number for number, kept in shelf.items() if kept == text)


def first_line(text: str) -> str:
    return next(filter(None, (line.strip("# \t") for line in text.split("\n"))), "")[:60]


def _outline(text: str) -> object:
    reading = reader.read(text)
    terms = [(e.coordinate, e.drift, e.noise) for e in reading.equations]
    return first_line(text), terms, reading.formulas
