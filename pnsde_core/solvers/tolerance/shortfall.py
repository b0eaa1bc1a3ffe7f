"""This module says why a tolerance was out of reach, and what the paths are still good for."""

import numpy as np
from jaxtyping import Float

from pnsde_core.cautions import Caution, Code
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.conditional import edge
from pnsde_core.solvers.conditional.commutation import commutes
from pnsde_core.solvers.tolerance.run import AdaptiveRecord

OUT_OF_REACH = Code("tolerance-out-of-reach")
AUDIT_DISAGREES = Code("audit-disagrees")
UNFOUND_PULSES = Code("unfound-pulses")

# These are empirical. They trade naming a cause that is not there against missing one that is.
_AMPLIFIED = 100  # The band, over what the steps' own errors add up to.
_EXPONENTIAL = 15  # Its growth over half of the span. Errors that pile up on an orbit stay below.
_BEYOND_ANY_ORBIT = 1e7  # This needs no rate, which too few reported times cannot give.
_UNSPENT = 0.1  # Of the budget. A search that the budget ends has used more.
_PARTED = 0.05  # Of the range: two passes that end further apart follow different paths.
_MANY_COARSE = 0.1  # This share of coarse paths puts the statistics in question.

_DISAGREES = "an audit solved the first paths again with shorter steps, and they came out otherwise"


def shortfall(model: SDE, run: AdaptiveRecord) -> Caution | None:
    """Return a caution with the cause and the remedy, if any path missed the tolerance."""
    tolerance, missed = run.tolerance, run.misses()
    if not missed.any():
        return None
    horizon, count = run.horizon()[missed], int(missed.sum())
    first, median = f"{horizon.min():.4g}", f"{np.median(horizon):.4g}"
    where = "this path" if len(missed) == 1 else f"{count:,} of {len(missed):,} paths"
    until = f"t = {first}"
    if first != median:
        until += f" on all of them, and t = {median} on half"
    if run.audit.disagrees_at is not None:
        return AUDIT_DISAGREES.caution(
            f"The tolerance {tolerance:g} does not hold on {where}: {_DISAGREES}. The horizon is "
            f"{until}, and past it neither the paths nor their bands can be trusted. The model may "
            "have a jump or a thin feature that the solver cannot see, as inside a loop. Write it "
            "in plain arithmetic.",
            in_python="Or raise steps, which bounds the length of every step.",
        )
    causes, is_chaotic = causes_of(model, run, missed)
    is_unresolved, has_steps_left = _is_unresolved(run, missed), _has_steps_left(run, missed)
    remedy = "shorten the time span"
    if not (is_chaotic or is_unresolved):
        remedy = f"loosen the tolerance or {remedy}"
    budget = "" if has_steps_left else f", with a budget of {run.budget:,} steps"
    more_steps_help = is_unresolved or not (has_steps_left or is_chaotic)
    return OUT_OF_REACH.caution(
        f"The tolerance {tolerance:g} is out of reach on {where}{budget}: "
        f"{causes}. The band is within it up to the horizon, {until}. "
        f"{_worth(run, missed)} To meet it throughout, {remedy}.",
        in_python="Or raise max_steps." if more_steps_help else "",
    )


def unfound_pulses(found_all: bool) -> Caution | None:
    """Return a caution if the segments may have missed a pulse in time."""
    if found_all:
        return None
    return UNFOUND_PULSES.caution(
        "The model changes suddenly at more times than can be found before solving, so a pulse "
        "may have been stepped over, and the band would not show it. Shorten the time span."
    )


def causes_of(model: SDE, run: AdaptiveRecord, missed: np.ndarray) -> tuple[str, bool]:
    """Say why these paths missed their tolerance, and whether that is chaos."""
    if run.audit.disagrees_at is not None:
        return _DISAGREES, False
    if _is_unresolved(run, missed):
        return (
            "a thin feature of the model, such as a wall or a table, takes too many short steps",
            False,
        )
    x, states = run.states["x"][missed], run.states
    fell_back = np.median(states["fallbacks"][missed, -1] / states["steps"][missed, -1])
    at_edge, growth = fell_back > edge.MAX_FALLBACK_SHARE, np.median(run.growth[missed].max(axis=1))
    is_amplified = bool(growth > _AMPLIFIED and not at_edge)
    is_chaotic = is_amplified and _is_chaos(run, missed)
    causes = []
    if run.audit.widening > 1:
        causes.append(
            f"an audit found the band too narrow, so it is {_times(run.audit.widening)} as wide"
        )
    if at_edge:
        what = "the boundary of its domain"
        if edge.has_switch(model):
            what = f"a switch in the noise or {what}"
        causes.append(f"the path keeps touching {what}, where steps converge slowly")
    if is_chaotic:
        causes.append(f"small errors grow {_times(growth)} along the path, as they do in chaos")
    elif is_amplified:
        causes.append(
            f"the band grows up to {_times(growth)} along the path, as where errors shift the "
            "timing of a sudden jump or of a long oscillation"
        )
    t = np.tile(np.linspace(model.t0, model.t1, x.shape[1]), len(x))
    if model.calculus and model.noises > 1 and not commutes(model, x.reshape(len(t), -1), t):
        causes.append("the noises do not commute, so half the error takes four times the steps")
    if "firings" in states and states["firings"][missed, -1].any():
        causes.append("each event takes many short steps, and passes on the error in its timing")
    if not causes and _has_steps_left(run, missed):
        causes.append(
            "asking more of each step does not narrow the band, as at the limits of floating point"
        )
    return "; and ".join(causes) or "it takes more steps than the budget allows", is_chaotic


def _is_unresolved(run: AdaptiveRecord, missed: np.ndarray) -> bool:
    return bool(run.is_unresolved[missed].mean() >= 0.5)


def _has_steps_left(run: AdaptiveRecord, missed: np.ndarray) -> bool:
    return bool(np.median(run.states["steps"][missed, -1]) < _UNSPENT * run.budget)


def _is_chaos(run: AdaptiveRecord, missed: np.ndarray) -> bool:
    """Tell chaos from a limit cycle or a long oscillation, whose bands grow as well.

    In chaos the band grows exponentially to the end, and other steps do lead elsewhere.
    """
    early, late = _by_quarter(run.growth[missed])[1::2]
    is_sustained = (late > _AMPLIFIED) & (late / _EXPONENTIAL >= early)
    is_sustained |= late > _BEYOND_ANY_ORBIT
    if is_sustained.mean() < 0.5:
        return False
    path = int(np.flatnonzero(missed)[is_sustained][0])
    moved, band = _by_quarter(np.stack([run.sensitivity(path), run.widths[path]]))[-1]
    return bool(moved > min(band / 10, _PARTED))


def _by_quarter(values: Float[np.ndarray, "paths times"]) -> Float[np.ndarray, "4 paths"]:
    """Return the median over each quarter of the span."""
    quarters = values[:, 1:].repeat(4, axis=1).reshape(len(values), 4, -1)
    return np.quantile(quarters, 0.5, axis=2, method="lower").T


def _times(factor: float) -> str:
    if factor < 10:
        return f"about {factor:.1f} times"
    return f"about {float(f'{factor:.1g}'):,.0f} times" if factor < 1e9 else "over a billion times"


def _worth(run: AdaptiveRecord, missed: np.ndarray) -> str:
    if (run.is_coarse | run.is_unresolved)[missed].mean() > _MANY_COARSE:
        return "Past it, the budget leaves the steps so long that even statistics may be biased."
    return (
        "Past it, a path is still a fair draw of the model, and good for statistics, but may not "
        "be the solution for its Brownian path."
    )
