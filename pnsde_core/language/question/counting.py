"""This module finds the event of a model that `count(v > 1)` means.

A coded event has no text, and a typed one may be written in other ways, so their levels are
compared as numbers.
"""

import dataclasses

import jax
import numpy as np

from pnsde_core.language.algebra.evaluation import NUMPY
from pnsde_core.language.errors import ModelError, Position
from pnsde_core.language.model.typed import Field
from pnsde_core.language.question.names import Scalar
from pnsde_core.models.events import Event
from pnsde_core.models.sde import SDE, evaluate

_PROBES = 24
_EVENTS_SHOWN = 8
# Two levels that agree this closely differ only by rounding. The first is relative to each probe's
# level, and the second to a typical one.
_RELATIVE, _ABSOLUTE = 1e-9, 1e-14


def event_with(level: Scalar, model: SDE, at: Position) -> int:
    """Return the index of the event whose level is a positive multiple of this one, or raise."""
    events = model.events
    # Two events may agree under the current parameters only, so the one written alike comes first.
    for index, event in enumerate(events):
        if isinstance(event.level, Field) and event.level.terms == level.field.terms:
            return index
    probes = _probes(model)
    wanted = np.array([level.in_numpy(x, t, model.params) for x, t in probes])
    for index, event in enumerate(events):
        if _is_multiple(_levels(event, probes, model), wanted):
            return index
    x = model.names[0]
    if events:
        listed = "; ".join(event.name for event in events[:_EVENTS_SHOWN])
        more = "; …" if events[_EVENTS_SHOWN:] else ""
        reason = f"No event of the model has this condition. Count one of these: {listed}{more}."
        if not isinstance(events[0].level, Field):
            reason += f" Write its level as a comparison, such as {x} > 1 for x[0] - 1."
    else:
        reason = (
            "count says how often an event fires, and the model has none. Give it one, such as "
            f"when {x} > 1: {x} = {x}, which changes nothing. For whether a level is ever reached, "
            f"ask max({x}) > 1."
        )
    raise ModelError(at, reason)


def _probes(model: SDE) -> list[tuple[np.ndarray, np.float64]]:
    """Return the start, the origin, and states near to the start and far from it, with times."""
    generator, x0 = np.random.default_rng(0), model.x0
    distances = np.geomspace(1e-3, 1e3, _PROBES)[:, None] * np.where(x0 == 0, 1, np.abs(x0))
    states = [x0, 0 * x0, *(x0 + distances * generator.normal(size=distances.shape))]
    return list(zip(states, generator.uniform(model.t0, model.t1, len(states)), strict=True))


def _levels(event: Event, probes: list[tuple[np.ndarray, np.float64]], model: SDE) -> np.ndarray:
    if isinstance(event.level, Field):
        in_numpy = dataclasses.replace(event.level, arithmetic=NUMPY)
        params = {name: np.float64(value) for name, value in model.params.items()}
        return np.ravel([in_numpy(x, t, params) for x, t in probes])
    states, times = map(np.array, zip(*probes, strict=True))
    level = jax.vmap(lambda x, t: evaluate(event.level, x, t, params=model.params))
    return np.ravel(level(states, times))


def _is_multiple(levels: np.ndarray, wanted: np.ndarray) -> bool:
    """Return whether one is a positive multiple of the other, wherever both are finite."""
    finite = np.isfinite(levels) & np.isfinite(wanted)
    levels, wanted = levels[finite], wanted[finite]
    if np.count_nonzero(wanted) < _PROBES // 4:
        return False
    with np.errstate(all="ignore"):
        factor = np.median(levels[wanted != 0] / wanted[wanted != 0])
        rounding = _ABSOLUTE * np.median(np.abs(levels))
        return bool(factor > 0) and np.allclose(factor * wanted, levels, _RELATIVE, rounding)
