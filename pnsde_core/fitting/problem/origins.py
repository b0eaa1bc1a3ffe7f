"""This module decides which of the data's times is the model's t0, in each series."""

from typing import Any

import pandas as pd

from pnsde_core.cautions import Caution, Code
from pnsde_core.fitting.problem import timeline

FIRST, EACH = "first", "each"  # These values of the argument `origin` stand for no fixed time.

CLOCKS_DIFFER = Code("series-have-own-clocks")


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


def _one_time(known: pd.Index, origin: Any) -> pd.Index:
    try:
        return timeline.like(known, origin, "origin")
    except ValueError as error:
        raise ValueError(f"{error} It may also be {FIRST!r} or {EACH!r}.") from None
