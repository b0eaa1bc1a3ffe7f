"""This module draws, splits and merges the noise that drives a scheme.

Each step of length h has an increment B ~ N(0, h) and a *bend* I ~ N(0, h/2). They are the two
coefficients of the parabola that stands for the Brownian path (solvers/filters/parabola.py).
"""

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from pnsde_core.compiler.tracers import is_traced, numpy_for
from pnsde_core.engine.randomness import Normals, Purpose, Seed, normals
from pnsde_core.models.sde import SDE

SQRT6 = math.sqrt(6)

Coefficients = Float[np.ndarray, "paths steps noises"]


class Parabolas(NamedTuple):
    """These are the increments and bends of many paths, for inner loops.

    Unlike the public `Brownian`, this class checks nothing.
    """

    B: Coefficients
    I: Coefficients

    @classmethod
    def draw(cls, stream: np.random.Generator, model: SDE, steps: int, paths: int) -> "Parabolas":
        """Draw the noise for `steps` equal steps over the model's time span."""
        white = stream.standard_normal((paths, 2, steps, model.noises))
        return _scaled(white, model, steps)

    @classmethod
    def of_seed(cls, seed: Seed, model: SDE, steps: int, paths: int) -> "Parabolas":
        """Draw the noise of all the paths at once, for a seed of any kind."""
        white = normals(seed, Purpose.BROWNIAN, steps, (paths, 2, steps, model.noises))
        return _scaled(white, model, steps)

    def on_host(self) -> "Parabolas":
        """Return the same noise as NumPy's arrays, but for any part that is traced."""
        return Parabolas(*(part if is_traced(part) else np.asarray(part, float) for part in self))

    def copy(self) -> "Parabolas":
        return Parabolas(self.B.copy(), self.I.copy())

    def select(self, paths: slice) -> "Parabolas":
        """Return a view of some of the paths."""
        return Parabolas(self.B[paths], self.I[paths])

    def over(self, span: slice) -> "Parabolas":
        """Return a view of some of the steps."""
        return Parabolas(self.B[:, span], self.I[:, span])


def halves(B: Any, I: Any, midpoint: Any, tilt: Any) -> tuple[Parabolas, Parabolas]:
    """Split a step with the increment B and the bend I, and return the noise of its two halves.

    `midpoint` and `tilt` are fresh draws, from N(0, h/16) and N(0, h/8). The law is that of
    Jelinčič, Foster and Kidger, in "Single-seed generation of Brownian paths and integrals".
    """
    lead, bend = midpoint - SQRT6 / 4 * I, I / 4 + SQRT6 / 2 * midpoint
    return Parabolas(B / 2 + lead, bend + tilt), Parabolas(B / 2 - lead, bend - tilt)


def merge(fine: Parabolas, factor: int) -> Parabolas:
    """Join every `factor` steps into one, exactly."""
    if factor == 1:
        return fine
    paths, steps, noises = fine.B.shape
    B, I = (part.reshape(paths, steps // factor, factor, noises) for part in fine)
    # An early increment lifts the path above its chord, and a late one lowers it.
    lever = SQRT6 * (2 * np.arange(factor) + 1 - factor) / (2 * factor)
    einsum = numpy_for(fine).einsum
    bend = einsum("nkjm,j->nkm", B, lever) + einsum("nkjm->nkm", I) / factor
    return Parabolas(einsum("nkjm->nkm", B), bend)


class FreshParabolas:
    """This class draws the same noise as `Parabolas.draw`, but span by span, to save memory."""

    def __init__(self, stream: np.random.Generator, model: SDE, steps: int, paths: int) -> None:
        self._model, self._steps = model, steps
        self._normals = Normals(stream, (paths, 2), steps, model.noises)

    def over(self, span: slice) -> Parabolas:
        """Return the noise of the next steps. Spans must come in order, each once."""
        return _scaled(self._normals.take(span), self._model, self._steps)


def _scaled(white: Float[np.ndarray, "paths 2 span m"], model: SDE, steps: int) -> Parabolas:
    """Scale standard normals to the noise of equal steps. NumPy's are changed in place."""
    h = (model.t1 - model.t0) / steps
    white *= np.sqrt([h, h / 2])[:, None, None]
    return Parabolas(white[:, 0], white[:, 1])
