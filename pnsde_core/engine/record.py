"""A record is the result of a whole run.

`EqualStepRun` returns one, and `solvers/tolerance/` builds one from its walks of the tree.
"""

import dataclasses

import numpy as np
from jaxtyping import Float

from pnsde_core.engine.diagnostics.divergence import Losses


@dataclasses.dataclass(frozen=True, eq=False)
class Record:
    """A record holds the variables that a run kept, and says which paths it lost.

    Attributes:
        states: Those kept along the path, each (paths, times, …). A lost path is NaN from then on.
            One that all paths share has a single row.
        totals: Those kept at the end, each (paths, …).
        peak: Each path's largest ‖x‖₁ on equal steps, and its largest |xᵢ| with a tolerance.
        losses: Which paths were lost, when and how.
    """

    states: dict[str, np.ndarray]
    totals: dict[str, np.ndarray]
    peak: Float[np.ndarray, " paths"]
    losses: Losses

    @property
    def fallback_counts(self) -> Float[np.ndarray, "paths times"]:
        """This counts the steps that fell back to a simpler method, up to each kept time."""
        return self.states.get("fallbacks", np.broadcast_to(0.0, self.states["x"].shape[:2]))
