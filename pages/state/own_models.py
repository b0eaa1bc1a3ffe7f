"""The models that one user has typed or fitted, numbered in the order in which they came."""

import contextlib
import functools

from pages.state.settings import TYPED, Settings
from pnsde_core.fitting.model_file import fit_number, is_kept_fit
from pnsde_core.language.resolve import reader
from pnsde_core.language.show.writing import current_text, title_of

MAX_MODELS = 100

Shelf = dict[int, str]


def with_text(shelf: Shelf, text: str) -> Shelf:
    if not text.strip() or text in shelf.values():
        return shelf
    kept = dict(shelf)
    if len(kept) >= MAX_MODELS:  # A fit can be made again, so it gives way before what was typed.
        fits = (number for number, old in kept.items() if is_kept_fit(title(old)))
        del kept[next(fits, next(iter(kept)))]
    return kept | {max(shelf, default=0) + 1: text}


def next_fit_number(shelf: Shelf) -> int:
    return 1 + max((fit_number(title(text)) for text in shelf.values()), default=0)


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


@functools.lru_cache(maxsize=4 * MAX_MODELS)
def title(text: str) -> str:
    """For a draft that cannot be read, its first line."""
    try:
        return title_of(reader.read(text))[:70]
    except ValueError:
        return next(filter(None, (line.strip("# \t") for line in text.split("\n"))), "")[:70]


def _outline(text: str) -> object:
    reading = reader.read(text)
    terms = [(e.coordinate, e.drift, e.noise) for e in reading.equations]
    return reading.title, terms, reading.formulas
