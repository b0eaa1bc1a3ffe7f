"""How far paths stand outside the model's domain, where Euler–Maruyama steps have taken them."""

import numpy as np
from jaxtyping import Float

from pnsde_core.engine.diagnostics.probe import probe
from pnsde_core.models.sde import SDE

_POINTS, _ZOOMS = 64, 5
_WORST = 3
_ON_EDGE = 1e-6  # Of the range, which is as closely as an edge is given.


def overshoot(model: SDE, x: Float[np.ndarray, "paths times d"]) -> str | None:
    """The coordinates that went furthest, each with its edge and its distance from it."""
    found = []
    for i, name in enumerate(model.names):
        values = x[..., i][np.isfinite(x[..., i])]
        for extreme in (values.min(), values.max()):
            edge = _edge_before(model, i, extreme)
            if edge is not None and abs(extreme - edge) > _ON_EDGE * np.ptp(values):
                distance = abs(extreme - edge)
                words = f"{name} reaches {extreme:.3g}, {distance:.2g} past its edge at {edge:g}"
                found.append((distance / np.ptp(values), words))
    return "; ".join(words for _, words in sorted(found, reverse=True)[:_WORST]) or None


def _edge_before(model: SDE, i: int, extreme: float) -> float | None:
    """Move coordinate i from its start to `extreme`, and find what no true path would cross.

    That is where the noise becomes undefined, or where this coordinate's vanishes and the drift
    does not lead on.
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
    decimals = 6 - int(np.log10(abs(extreme - model.x0[i])))
    return round(float(inside), decimals) + 0.0
