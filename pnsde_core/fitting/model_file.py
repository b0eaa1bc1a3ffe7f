"""This module writes a fit as a model file, with the data's start, span and unit of time."""

import re

import numpy as np

from pnsde_core.findings import listed
from pnsde_core.fitting.estimate import Estimate
from pnsde_core.fitting.problem.timeline import SECONDS_IN, spelled
from pnsde_core.language.model.typed import TypedModel
from pnsde_core.language.show.writing import current_text, title_of
from pnsde_core.models.sde import SDE

# These match what an earlier fit added to the title and to the description.
_SUFFIX = re.compile(r", fit(ted| (\d{1,9}))(, corrected)?$")
_VARIANT_SUFFIX = re.compile(r", variant of (a fit|fit \d{1,9})$")
_CHANGED = "Changed since it was fitted"
_ACCOUNT = re.compile(rf"Fitted to [\d,]+ rows\b|{_CHANGED}")
# These match the parts of a fit's account that no longer hold once its model is changed.
_CLAIM = re.compile(r"^# Fitted to [\d,]+ rows\b[^.\n]*", re.MULTILINE)
_WARNINGS = re.compile(r" The (fit has warnings: [^.\n]*|inputs? [^.\n]* held at \w+ means?)\.")
_UNIT = re.compile(r"^# .*\bTime is in (\w+)s\b.*, and rates are per \1\.", re.MULTILINE)
_MAX_TITLE = 40  # Characters, which leaves room for the suffix in a list of models.


def base_title(model: TypedModel) -> str:
    """Return the model's title, without the suffix that an earlier fit added."""
    return _VARIANT_SUFFIX.sub("", _SUFFIX.sub("", title_of(model.reading)))[:_MAX_TITLE]


def is_kept_fit(title: str) -> bool:
    """Return whether a model with this title was written by a fit."""
    return bool(_SUFFIX.search(title))


def fit_number(title: str) -> int:
    """Return the number in a title such as "Vasicek, fit 3", or 0 if it has none."""
    found = _SUFFIX.search(title)
    return int(found[2] or 0) if found else 0


def claim_of(text: str) -> str | None:
    """Return the line, such as "# Fitted to 100 rows", in which a model says that it is a fit."""
    return found[0] if (found := _CLAIM.search(text)) else None


def time_unit_of(model: SDE) -> str | None:
    """Return the unit of time that an earlier fit wrote into a model's text, if one did."""
    found = _UNIT.search(model.reading.text) if isinstance(model, TypedModel) else None
    return found[1] if found and found[1] in SECONDS_IN else None


def as_variant(text: str) -> str:
    """Return a fitted model's text under a heading that says it has been changed since.

    The unit of time stays.
    """
    title, rest = text.partition("\n")[::2]
    if is_kept_fit(title):
        source = f"fit {number}" if (number := fit_number(title)) else "a fit"
        title = _SUFFIX.sub(f", variant of {source}", title)
    return _WARNINGS.sub("", _CLAIM.sub(f"# {_CHANGED}", f"{title}\n{rest}"))


def text_of(estimate: Estimate, suffix: str, warnings: list[str]) -> str:
    """Return the fitted model's text, with `suffix` in its title and the warnings' topics below.

    Such a text can end up in a link, so it names no file, column or series.
    """
    model, data = estimate.model_for_series(0), estimate.data
    if not isinstance(model, TypedModel):
        raise ValueError("This model was written in Python, and has no text. Use fit.model.")
    account = [f"Fitted to {len(data.t):,} rows"]
    if data.has_labels:
        account[0] += ", and set as their first series"
    since, origin = "", data.series[0].origin
    if origin is not None and data.times.dtype.kind != "m":
        start = data.clock.times(np.array([model.t0]), origin)
        since = f" from {spelled((start.round('ms') if data.is_dated else start)[0])}"
        if model.t0:
            since += f" at t = {model.t0:g}"
    if unit := data.clock.unit:
        account.append(f"Time is in {unit}s{since}, and rates are per {unit}")
    elif since:
        account.append(f"Time is counted{since}, and rates are in the unit of the data's times")
    else:
        account.append("Time and rates are in the unit of the data's times")
    if len(names := list(data.input_columns)) > 1:
        account.append(f"The inputs {listed(names)} are held at their means")
    elif names:
        account.append(f"The input {names[0]} is held at its mean")
    if warnings:
        account.append(f"The fit has warnings: {', '.join(warnings)}")
    lines = current_text(model).split("\n")
    first = next(k for k, line in enumerate(lines) if line.partition("#")[0].strip())
    _, *about = [line for line in lines[:first] if line.strip("# \t")] or [""]
    heading = [f"# {base_title(model)}, {suffix}", f"# {'. '.join(account)}."]
    return "\n".join(
        [*heading, *(line for line in about if not _ACCOUNT.search(line)), *lines[first:]]
    )
