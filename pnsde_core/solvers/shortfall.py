"""Why a tolerance was out of reach, and what the paths are still good for."""

import numpy as np

from pnsde_core.models.sde import SDE
from pnsde_core.solvers import edge
from pnsde_core.solvers.commutation import commutes
from pnsde_core.solvers.tolerance import Steering

_CHAOTIC_GROWTH = 100  # Empirical.


def shortfall(model: SDE, tolerance: float, run: Steering) -> str | None:
    missed = run.misses(tolerance)
    if not missed.any():
        return None
    horizon, count = run.horizon(tolerance)[missed], int(missed.sum())
    first, median = f"{horizon.min():.4g}", f"{np.median(horizon):.4g}"
    where = "this path" if len(missed) == 1 else f"{count:,} of {len(missed):,} paths"
    until = f"t = {first}" + f" on all of them, and t = {median} on half" * (first != median)
    causes, is_hopeless = causes_of(model, run, missed)
    remedy = "shorten the time span" if is_hopeless else "loosen the tolerance or raise max_steps"
    return (
        f"The tolerance {tolerance:g} is out of reach on {where}, with a budget of {run.budget:,} "
        f"steps: {causes}. The band is within it up to the horizon, {until}. "
        f"{_worth(run, missed)} To meet it throughout, {remedy}."
    )


def unfound_pulses(run: Steering) -> str | None:
    if run.found_all_pulses:
        return None
    return (
        "The model changes suddenly at more times than can be found before solving, so a pulse "
        "may have been stepped over, and the band would not show it. Shorten the time span."
    )


def causes_of(model: SDE, run: Steering, missed: np.ndarray) -> tuple[str, bool]:
    """Also whether more steps would do little."""
    x, states = run.states["x"][missed], run.states
    fell_back = np.median(states["fallbacks"][missed, -1] / states["steps"][missed, -1])
    at_edge, growth = fell_back > edge.MAX_SHARE, np.median(run.growth[missed].max(axis=1))
    is_chaotic = growth > _CHAOTIC_GROWTH and not at_edge
    causes = []
    if at_edge:
        what = "a switch in the noise or " * edge.has_switch(model) + "the boundary of its domain"
        causes.append(f"the path keeps touching {what}, where steps converge slowly")
    if is_chaotic:
        size = f"about {float(f'{growth:.1g}'):,.0f}" if growth < 1e9 else "over a billion"
        causes.append(f"small errors grow {size} times along the path, as they do in chaos")
    t = np.tile(np.linspace(model.t0, model.t1, x.shape[1]), len(x))
    if model.calculus and model.noises > 1 and not commutes(model, x.reshape(len(t), -1), t):
        causes.append("the noises do not commute, so half the error takes four times the steps")
    return "; and ".join(causes) or "it takes more steps than the budget allows", bool(is_chaotic)


def _worth(run: Steering, missed: np.ndarray) -> str:
    if run.is_coarse[missed].mean() > 0.1:
        return "Past it, the budget leaves the steps so long that even statistics may be biased."
    return (
        "Past it, a path is still a fair draw of the model, and good for statistics, but may not "
        "be the solution for its Brownian path."
    )
