"""What drives a scheme: an increment B ~ N(0, h) and a bend I ~ N(0, h/2) on each step."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from pnsde_core.models.sde import SDE

Coefficients = Float[np.ndarray, "paths steps noises"]


class Parabolas(NamedTuple):
    """The bare coefficients, for inner loops that have no need to check them again."""

    B: Coefficients
    I: Coefficients

    @classmethod
    def draw(cls, stream: np.random.Generator, model: SDE, steps: int, paths: int) -> "Parabolas":
        h = (model.t1 - model.t0) / steps
        white = stream.standard_normal((paths, 2, steps, model.noises))
        white *= np.sqrt([h, h / 2])[:, None, None]
        return cls(white[:, 0], white[:, 1])

    def select(self, paths: slice) -> "Parabolas":
        return Parabolas(self.B[paths], self.I[paths])
