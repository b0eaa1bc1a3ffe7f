"""A fit as the text of a model, with the data's start, span and unit of time."""

import re

from pnsde_core.fitting.estimate import Estimate
from pnsde_core.language.model.typed import TypedModel
from pnsde_core.language.show.writing import current_text, title_of

_SUFFIX = re.compile(r", fit(ted| (\d{1,9}))(, corrected)?$")
_ACCOUNT = re.compile(r"Fitted to [\d,]+ rows\b")


def base_title(model: TypedModel) -> str:
    """Without what an earlier fit added."""
    return _SUFFIX.sub("", title_of(model.reading))[:40]


def is_kept_fit(title: str) -> bool:
    return bool(_SUFFIX.search(title))


def fit_number(title: str) -> int:
    found = _SUFFIX.search(title)
    return int(found[2] or 0) if found else 0


def text_of(estimate: Estimate, suffix: str, warnings: list[str]) -> str:
    """Such a text can end up in a link, so it names no file, column or series."""
    model, seen = estimate.as_seen(0), estimate.seen
    if not isinstance(model, TypedModel):
        raise ValueError("This model was written in Python, and has no text. Use fit.model.")
    account = [
        f"Fitted to {len(seen.t):,} rows" + ", and set as their first series" * seen.has_labels
    ]
    if unit := seen.clock.unit:
        since = f" from {str(seen.times[0]).removesuffix(' 00:00:00')}" * seen.is_dated
        since += f" at t = {model.t0:g}" * bool(since and model.t0)
        account.append(f"Time is in {unit}s{since}, and rates are per {unit}")
    else:
        account.append("Time and rates are in the unit of the data's times")
    if warnings:
        account.append(f"The fit has warnings: {', '.join(warnings)}")
    lines = current_text(model).split("\n")
    first = next(k for k, line in enumerate(lines) if line.partition("#")[0].strip())
    _, *about = [line for line in lines[:first] if line.strip("# \t")] or [""]
    heading = [f"# {base_title(model)}, {suffix}", f"# {'. '.join(account)}."]
    return "\n".join(
        [*heading, *(line for line in about if not _ACCOUNT.search(line)), *lines[first:]]
    )
