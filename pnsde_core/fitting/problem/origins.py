"""This module decides which of the data's times is the model's t0, in each series."""

import numbers
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pnsde_core.cautions import Caution, Code
from pnsde_core.fitting.problem import timeline
from pnsde_core.language.model.typed import TypedModel
from pnsde_core.models.sde import SDE
from pnsde_core.series.errors import quoted

FIRST, EACH = "first", "each"  # These values of the argument `origin` stand for no fixed time.

CLOCKS_DIFFER = Code("series-have-own-clocks")
OTHER_ORIGIN = Code("other-origin")

# This matches the origin in the text of a fitted model, as `model_file` writes it.
_SAVED = re.compile(
    r"^# .*\bTime is \w[\w ]* from (.+?)(?: at t = (\S+))?, and rates", re.MULTILINE
)
_SAME_TIME = 1e-9  # The text gives a time to ten digits.


def of_series(firsts: pd.Index, origin: Any, *, share_by_default: bool) -> list[Any]:
    """Return each series' origin, given the time of its first row and the argument `origin`."""
    if pd.api.types.is_list_like(origin):
        raise ValueError(f"The origin must be one time, {FIRST!r} or {EACH!r}; got {origin!r}.")
    if origin is None:
        if not isinstance(firsts, pd.DatetimeIndex):
            return [pd.Timedelta(0) if firsts.dtype.kind == "m" else None] * len(firsts)
        origin = FIRST if share_by_default else EACH
    firsts = firsts.astype(float) if firsts.dtype.kind in "iu" else firsts
    if origin == EACH:
        return firsts.tolist()
    (shared,) = firsts.sort_values()[:1] if origin == FIRST else _one_time(firsts, origin)
    return [shared] * len(firsts)


def own_clocks() -> tuple[Caution, str]:
    """Return the warning for series that were given their own clocks unasked, and its remedy."""
    caution = CLOCKS_DIFFER.caution(
        "The model depends on t, and the series begin on different dates. As each starts from the "
        "model's own start, each was given its own clock, so a season would be out of step."
    )
    return caution, f"Set the origin of time: “{EACH}” after a dose, or “{FIRST}” for one clock."


def saved_in(model: SDE, times: pd.Index, clock: timeline.Clock) -> Any:
    """Return the origin at which an earlier fit left this model, if that is one of such times."""
    found = _SAVED.search(model.reading.text) if isinstance(model, TypedModel) else None
    if not found:
        return None
    try:
        (time,) = timeline.like(times, timeline.as_typed(found[1]), "origin")
        t = float(found[2] or 0)
    except ValueError:
        return None
    is_same_span = f"{t:g}" == f"{clock.t0:g}"
    return time if is_same_span else clock._replace(t0=t).times(np.array([clock.t0]), time)[0]


def moved(saved: Any, used: Sequence[Any], clock: timeline.Clock) -> list[tuple[str, str]]:
    """Return a warning and its remedy, if the origins that are `used` differ from the saved one."""
    t = [clock.t(pd.Index([saved]), each)[0] for each in used]
    if np.allclose(t, clock.t0, _SAME_TIME, _SAME_TIME):
        return []
    at = timeline.spelled(saved)
    caution = OTHER_ORIGIN.caution(
        f"The model depends on t, and was fitted with t = {clock.t0:g} at {at}. These data put it "
        "elsewhere, so a season would be out of step."
    )
    return [(caution, f"Set the origin of time: {at} to keep the model's clock, or “{FIRST}”.")]


def _one_time(known: pd.Index, origin: Any) -> pd.Index:
    if known.dtype.kind in "iuf" and not isinstance(origin, numbers.Real):
        raise ValueError(
            f"The origin must be a number like the data's times, {FIRST!r} or {EACH!r}; got "
            f"{quoted(origin)}."
        )
    try:
        return timeline.like(known, origin, "origin")
    except ValueError as error:
        raise ValueError(f"{error} It may also be {FIRST!r} or {EACH!r}.") from None
