"""This module finds the times at which an event lies between a solver and its reference.

The two never cross a level at quite the same time. At a reported time in between they are *astride*
the event, and differ by its whole jump, however good the solver is.
"""

import numpy as np
from jaxtyping import Bool, Float

from pnsde_core.analysis.calibration import Z_95
from pnsde_core.cautions import Caution, Code
from pnsde_core.solvers.solution import deviations
from pnsde_core.solvers.tolerance.run import AdaptiveRecord

ASTRIDE_EVENT = Code("astride-an-event")

Counts = Float[np.ndarray, "paths times events"]


def counts_of(reference: AdaptiveRecord) -> Counts | None:
    """Return how often each event has fired by each time, or None if the model has no events.

    It is NaN once the firings come too fast to count, as at a wall.
    """
    if "firings" not in reference.states:
        return None
    is_countless = reference.t[:, None] >= reference.totals["countless_from"][:, None]
    return np.where(is_countless, np.nan, reference.states["firings"])


def astride(
    states: dict[str, np.ndarray], truth: Float[np.ndarray, "paths times d"], counts: Counts | None
) -> Bool[np.ndarray, "paths times"]:
    """Say where the truth has fired other events than a run, and lies outside its band."""
    paths = min(len(truth), len(states["x"]))
    if counts is None:
        return np.zeros((paths, truth.shape[1]), bool)
    x, cov, own = (states[name][:paths] for name in ("x", "cov", "firings"))
    is_outside = (np.abs(truth[:paths] - x) > Z_95 * deviations(cov)).any(axis=2)
    return is_outside & (np.abs(own - counts[:paths]) > 0).any(axis=2)


def astride_caution(is_astride: Bool[np.ndarray, "paths times"]) -> Caution:
    """Say at how many of the reported times that happens, and how the scores treat them."""
    return ASTRIDE_EVENT.caution(
        f"At {is_astride.sum():,} of {is_astride[:, 1:].size:,} reported times, the reference is "
        "on the other side of an event. One of the two has stopped or jumped and the other has "
        "not, which no band allows for. These times count in the coverage and the Z-ratio, but "
        "not in the RMS error. A tighter tolerance makes them rarer."
    )
