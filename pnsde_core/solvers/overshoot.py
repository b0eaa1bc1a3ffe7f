"""This module says how far Euler–Maruyama steps have taken paths outside the model's domain."""

import numpy as np
from jaxtyping import Float

from pnsde_core.engine.diagnostics.probe import probe
from pnsde_core.models.sde import SDE

# The search samples a line at this many points, and zooms in this many times. These are empirical:
# more find a narrower gap and place the edge more exactly, and take longer.
_POINTS, _ZOOMS = 64, 5
_MOST_REPORTED = 3  # More overshoots than this would make the message too long.
_EDGE_DIGITS = 6  # An edge is given to this many digits of its distance from the start.
_ON_EDGE = 1e-6  # So an overshoot below this share of the coordinate's range is not reported.


def overshoot(model: SDE, x: Float[np.ndarray, "paths times d"]) -> str | None:
    """Name the coordinates that went furthest past an edge, each with its edge and distance.

    Return None if no path stands outside the domain.
    """
    found = []
    for i, name in enumerate(model.names):
        values = x[..., i][np.isfinite(x[..., i])]
        for extreme in (values.min(), values.max()):
            edge = _edge_before(model, i, extreme)
            if edge is not None and abs(extreme - edge) > _ON_EDGE * np.ptp(values):
                distance = abs(extreme - edge)
                words = f"{name} reaches {extreme:.3g}, {distance:.2g} past its edge at {edge:g}"
                found.append((distance / np.ptp(values), words))
    return "; ".join(words for _, words in sorted(found, reverse=True)[:_MOST_REPORTED]) or None


def _edge_before(model: SDE, i: int, extreme: float) -> float | None:
    """Return the edge that coordinate i meets on the way from its start to `extreme`, or None.

    An edge is a value that no true path would cross. There the noise becomes undefined, or else
    this coordinate's noise vanishes and the drift does not carry the path further.
    """
    inside, outside = float(model.x0[i]), extreme
    for _ in range(_ZOOMS):
        points = np.tile(model.x0, (_POINTS, 1))
        points[:, i] = np.linspace(inside, outside, _POINTS)
        seen = probe(model, points, np.full(_POINTS, model.t0))
        is_undefined = ~np.isfinite(seen.diffusion).all(axis=(1, 2))
        with np.errstate(all="ignore"):
            is_past = is_undefined | (seen.diffusion[:, i] @ seen.diffusion[0, i] <= 0)
        # A start on the edge has no noise to compare with.
        is_past = is_undefined if is_past[0] else is_past
        if not (k := int(is_past.argmax())):
            return None
        inside, outside = points[k - 1 : k + 1, i]
    outward = seen.drift[k - 1 : k + 1, i] * np.sign(extreme - model.x0[i])
    if not is_undefined[k] and outward.min() > 0:
        return None
    decimals = _EDGE_DIGITS - int(np.log10(abs(extreme - model.x0[i])))
    return round(float(inside), decimals) + 0.0  # Adding 0 turns −0 into 0.
