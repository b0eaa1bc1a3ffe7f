"""This module sets a Brownian path beside the parabolas that approximate it."""

from typing import NamedTuple

import numpy as np

from pnsde_core.analysis.one_step import step_of
from pnsde_core.analysis.reference import Truth
from pnsde_core.solvers.filters.parabola import parabola

# The parabolas get about this many points. It is empirical: more are smoother, and slower to draw.
_POINTS = 400


class Approximation(NamedTuple):
    """An approximation shows the first noise over the first quarter of the span.

    Each curve is a pair of times and values.
    """

    path: tuple[np.ndarray, np.ndarray]
    parabolas: tuple[np.ndarray, np.ndarray]
    joints: tuple[np.ndarray, np.ndarray]


class InStep(NamedTuple):
    """This shows the first noise within one step, from 0 at the step's start."""

    u: np.ndarray  # The share of the step.
    path: np.ndarray
    parabola: np.ndarray


def in_step(truth: Truth, index: int) -> InStep:
    """Return the first Brownian path and its parabola in step `index`."""
    increments = truth.fine_increments()[:, 0].reshape(truth.brownian.steps, -1)[index]
    u = np.linspace(0, 1, len(increments) + 1)
    return InStep(u, np.append(0, increments.cumsum()), parabola(step_of(truth, index), u)[:, 0])


def approximation(truth: Truth) -> Approximation:
    """Return the start of the first Brownian path, and its parabolas on the solver's grid."""
    steps, increments = truth.brownian.steps, truth.fine_increments()[:, 0]
    shown, substeps = -(-steps // 4), len(increments) // steps
    path = np.append(0, increments[: shown * substeps].cumsum())
    t = np.linspace(truth.t[0], truth.t[shown], len(path))
    joints = t[::substeps], path[::substeps]
    if shown > _POINTS:  # Too short to tell from their joints.
        return Approximation((t, path), joints, joints)
    u = np.linspace(0, 1, 2 + _POINTS // shown)[1:]
    pieces = [path[k * substeps] + parabola(step_of(truth, k), u)[:, 0] for k in range(shown)]
    curve = np.concatenate([[0], *pieces])
    return Approximation((t, path), (np.linspace(t[0], t[-1], len(curve)), curve), joints)
