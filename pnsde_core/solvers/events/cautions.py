"""This module words what a user must know of the events of a run."""

from collections.abc import Iterator, Mapping

import numpy as np
from jaxtyping import Float

from pnsde_core.cautions import Caution, Code
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.events.firings import started

HOLDS_AT_START = Code("event-holds-at-start")
OVERRUNS = Code("reset-beyond-its-level")
ENDLESS = Code("events-without-end")
MISSED_CROSSINGS = Code("missed-crossings")


def holds_at_start(model: SDE, x0: Float[np.ndarray, "paths d"] | None) -> Iterator[Caution]:
    """Yield a caution for each event whose condition holds at the start."""
    start = started(model, x0)
    fired = (start["firings"] > 0) & ~start["was_due"]
    for event, on_paths in zip(model.events, fired.T, strict=True):
        if on_paths.any():
            where = "" if on_paths.all() else f" of {_paths(on_paths)}"
            what = "its reset applies" if event.reset else "the path stops"
            yield HOLDS_AT_START.caution(
                f"The event “{event.name}” holds at the start{where}, so {what} at once, at "
                f"t = {model.t0:g}. If that is not meant, change the start or the condition."
            )


def overruns(model: SDE, totals: Mapping[str, np.ndarray]) -> Iterator[Caution]:
    """Yield a caution for each event whose reset took a path further beyond its level."""
    for name, paths, first in _seen(model, totals["overran_at"]):
        yield OVERRUNS.caution(
            f"The reset of “{name}” lands beyond its own level on {paths}, first at t = "
            f"{first:.4g}. The event then does not fire again until its condition has been false. "
            "If it should, reset the state to the other side of the level."
        )


def endless(model: SDE, totals: Mapping[str, np.ndarray]) -> Iterator[Caution]:
    """Yield a caution for each event that fired faster than any steps can follow."""
    for name, paths, first in _seen(model, totals["endless_from"]):
        yield ENDLESS.caution(
            f"The event “{name}” fires without end on {paths}, first from about t = {first:.3g}, "
            "as when a ball comes to rest or noise recrosses a level. From then on the number of "
            "firings depends on the steps, and so does whatever adds up over them. End the span "
            "before that, add an event that stops the path, or reset it clear of the level."
        )


def missed_crossings(model: SDE, totals: Mapping[str, np.ndarray], h: float) -> Caution:
    """Say what equal steps of length h miss, by testing the conditions at their ends alone."""
    share = np.nan_to_num(totals["missed"]).mean()
    how_many = f" That happens on about {share:.0%} of the paths." if share >= 0.005 else ""
    return MISSED_CROSSINGS.caution(
        f"Events are tested only at the ends of the steps, so each adds a delay of up to {h:.3g}, "
        "and one is missed if the path crosses its level and comes back within a step."
        f"{how_many} To find the crossings, give the conditional solver a tolerance."
    )


def _seen(model: SDE, times: Float[np.ndarray, "paths events"]) -> Iterator[tuple[str, str, float]]:
    """Yield each event that has a finite time on some path, with those paths and the first time."""
    for event, own in zip(model.events, times.T, strict=True):
        if np.isfinite(own).any():
            yield event.name, _paths(np.isfinite(own)), own[np.isfinite(own)].min()


def _paths(is_among: np.ndarray) -> str:
    return "this path" if len(is_among) == 1 else f"{is_among.sum():,} of {len(is_among):,} paths"
