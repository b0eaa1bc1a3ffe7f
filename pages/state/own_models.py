"""This module keeps the list of models that one user has typed or fitted.

The list is a dict from a number to a model's text. Models are numbered in the order in which they
came, and keep their numbers when another one leaves.
"""

import contextlib
import dataclasses
import functools
import re

from pages.state.settings import TYPED, Settings
from pnsde_core.fitting.model_file import as_variant, claim_of, fit_number, is_kept_fit
from pnsde_core.language.resolve import reader
from pnsde_core.language.show.writing import current_text, title_of

MAX_MODELS = 100  # Every run sends the whole list to the browser, which stores it.
_MAX_TITLE = 70  # In characters, for one entry of a menu.

SavedModels = dict[int, str]


def with_text(saved: SavedModels, text: str) -> SavedModels:
    """Return the list with this text added, unless it is blank or already there.

    A full list loses its oldest fit, which can be made again, or else its oldest model.
    """
    if not text.strip() or text in saved.values():
        return saved
    remaining = dict(saved)
    if len(saved) >= MAX_MODELS:
        fits = (number for number, old in saved.items() if is_kept_fit(title(old)))
        del remaining[next(fits, next(iter(saved)))]
    return remaining | {max(saved, default=0) + 1: text}


def next_fit_number(saved: SavedModels) -> int:
    """Return the number for a new fit's title, which is higher than any in the list."""
    return 1 + max((fit_number(title(text)) for text in saved.values()), default=0)


def after_change(saved: SavedModels, old: Settings, new: Settings) -> SavedModels:
    """Return the list as it is once the settings have changed from `old` to `new`.

    New values in the model that is in use change its entry. Any other text gets a new entry.
    """
    before, after = old.modelling, new.modelling
    saved = with_text(saved, before.text)
    if before.is_typed and (after.model, after.text) != (TYPED, before.text):
        is_revised = after.is_typed and _structure(after.text) == _structure(before.text)
        latest = after.text if is_revised and after.text not in saved.values() else text_in_use(old)
        if latest not in saved.values():
            saved = saved | {number_of(saved, before.text): latest}
    return with_text(saved, after.text)


def text_in_use(settings: Settings) -> str:
    """Return the typed model's text. If it is in use, its controls' values are written into it."""
    if settings.modelling.is_typed:
        for choice in (settings.choice, settings.choice._replace(t0=None, t1=None)):
            with contextlib.suppress(ValueError):
                return current_text(choice.build())
    return settings.modelling.text


def adopted(settings: Settings, text: str) -> Settings:
    """Return the settings with `text` as the current model or, if it has an error, as the draft."""
    typed = settings.on_model(TYPED, text).changed(draft="")
    try:
        typed.choice.build()
    except ValueError:
        return settings.changed(draft=text or "\n")  # An empty draft would mean that there is none.
    return typed


def edited(settings: Settings, text: str) -> Settings:
    """Return the settings once the current model has been edited into `text`.

    What was chosen about its parameters and coordinates stays, as far as it still has them. So
    does the question.
    """
    before = settings.choice.as_written.reading.text
    if _is_edited_fit(before, text):
        text = as_variant(text)
    new = adopted(settings, text)
    model, fitting, viewing = new.choice.as_written, settings.fitting, settings.viewing
    asking = settings.asking
    if asking.across not in model.params:
        asking = dataclasses.replace(asking, across="", between=())
    return new.changed(
        **vars(asking),
        fixed=tuple(name for name in fitting.fixed if name in model.params),
        starts=tuple(name for name in fitting.starts if name in model.names),
        coordinates=tuple(name for name in viewing.coordinates if name in model.names),
        coordinate=viewing.coordinate if viewing.coordinate in model.names else "",
    )


def forked(settings: Settings) -> Settings:
    """Return the settings on a variant of their fitted model, if a control has changed its values.

    The fit itself then stays in the list as it was.
    """
    text = settings.modelling.text
    if not claim_of(text) or text_in_use(settings) == text:
        return settings
    return settings.changed(text=as_variant(text))


def number_of(saved: SavedModels, text: str) -> int:
    return next(number for number, each in saved.items() if each == text)


@functools.lru_cache(maxsize=4 * MAX_MODELS)
def title(text: str) -> str:
    """Return a model's title or, for a draft that cannot be read, its first line."""
    try:
        return title_of(reader.read(text))[:_MAX_TITLE]
    except ValueError:
        lines = (line.strip("# \t") for line in text.split("\n"))
        return next(filter(None, lines), "")[:_MAX_TITLE]


def _is_edited_fit(before: str, after: str) -> bool:
    """Return whether a text is a fit with changes, and not another fit that was pasted over it."""
    if not claim_of(before) or claim_of(after) != claim_of(before):
        return False
    is_another = is_kept_fit(title(after)) and title(after) != title(before)
    return not is_another and _bare(after) != _bare(before)


def _bare(text: str) -> str:
    """Return a model's text without its comments and spaces."""
    return re.sub(r"#.*|\s", "", text)


def _structure(text: str) -> object:
    """Return what makes two texts the same model, whatever their parameters, start and span.

    A fit is never the same as its variant, even if the user has given both one title.
    """
    reading = reader.read(text)
    terms = [(each.coordinate, each.drift, each.noise) for each in reading.equations]
    return reading.title, terms, reading.formulas, claim_of(text)
