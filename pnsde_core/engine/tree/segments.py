"""Segments are the nodes that no step may straddle, so that no pulse in time is stepped over.

A step judges itself by a few points, and cannot know of a pulse or a switch between them. So the
roots are split beforehand, until five points show each of the model's sudden shapes as it is. A
jump ends up in a node of about 10⁻¹² of the span.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from pnsde_core.engine.diagnostics import pulses
from pnsde_core.engine.tree.nodes import DEEPEST
from pnsde_core.models.sde import SDE

# These are empirical. Stricter values follow a shape more closely, at the price of more segments.
_PARTS = 4  # A node is seen as this many straight lines.
_MOST_UNSEEN = 0.25  # Those may miss this share of how far the shape strays from its chord,
_NEGLIGIBLE = 1e-9  # or this share of its size over the span.


class Segments(NamedTuple):
    """The segments cover the span, from left to right."""

    nodes: Int[np.ndarray, " segments"]
    is_complete: bool  # False if the model has more sudden changes than can be found.


def segments_of(model: SDE, roots: int) -> Segments:
    """Split this many roots wherever the model changes suddenly in time."""
    nodes = np.arange(roots, 2 * roots)
    found = pulses.scan(model, model.t0, model.t1, at_once=np.inf)
    if found is None or not found.added_times.size:
        return Segments(nodes, True)
    place = (found.t - model.t0) / (model.t1 - model.t0)
    shapes = pulses.shapes_at(model, found.t)
    shapes = shapes / np.maximum(np.abs(shapes).max(axis=0), 1e-300)
    inner, leaves, starts = np.flatnonzero((place > 0) & (place < 1)), [], []
    for level in range(DEEPEST + 1):
        count = roots << level
        is_hidden = _in_rough_node(place * count, shapes, inner) & (level < DEEPEST)
        inner = inner[is_hidden]
        split = np.unique((place[inner] * count).astype(np.int64)) + count
        leaves.append(np.setdiff1d(nodes, split))
        starts.append(leaves[-1] << DEEPEST - level)
        nodes = (2 * split[:, None] + [0, 1]).ravel()
        if not nodes.size:
            break
    return Segments(np.concatenate(leaves)[np.argsort(np.concatenate(starts))], found.is_complete)


def _in_rough_node(
    place: Float[np.ndarray, " times"], shapes: Float[np.ndarray, "times n"], inner: np.ndarray
) -> Bool[np.ndarray, " inner"]:
    """Say which of the times `inner` lie in a node that must be split. Nodes have length 1."""
    node, firsts, which = np.unique(np.floor(place[inner]), return_index=True, return_inverse=True)
    points = node[:, None] + np.linspace(0, 1, _PARTS + 1)
    is_rough = np.zeros(len(node), dtype=bool)
    for shape in shapes.T:
        seen = np.interp(points, place, shape)
        unseen = np.abs(shape[inner] - np.interp(place[inner], points.ravel(), seen.ravel()))
        chord = np.linspace(seen[:, 0], seen[:, -1], _PARTS + 1, axis=1)
        allowed = np.maximum(_MOST_UNSEEN * np.ptp(seen - chord, axis=1), _NEGLIGIBLE)
        is_rough |= np.maximum.reduceat(unseen, firsts) > allowed
    return is_rough[which]
