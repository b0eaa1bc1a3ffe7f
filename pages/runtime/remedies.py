"""Settings at which the solver follows the reference. Each is tried before it is offered."""

from typing import Any

from pages.runtime import compute, results
from pages.state.settings import STEPS, Settings

MOST_STEPS = 8192

_CLOSE_ENOUGH = 0.05  # The error, as a share of the path's spread.


def works(settings: Settings) -> bool:
    run = results.run(settings.on_equal_steps.changed(euler=False))
    close = run.reference_law is not None or run.relative_error <= _CLOSE_ENOUGH
    return close and not run.needs_other_step


def enough_steps(settings: Settings) -> int | None:
    """The fewest that work, from the current number up."""
    for steps in (n for n in STEPS if settings.steps <= n <= MOST_STEPS):
        try:
            if (steps == settings.steps or steps.bit_count() == 1) and works(
                settings.changed(steps=steps)
            ):
                return steps
        except ValueError:  # Past a size limit, as every finer step would be.
            break
    return None


def stable_solver(settings: Settings) -> dict[str, Any] | None:
    """The change to EKF1, if that works at the current step."""
    if settings.has_state_noise or settings.solver.linearisation == "ekf1":
        return None
    changes: dict[str, Any] = {"linearisation": "ekf1", "variant": "drift_only"}
    if not settings.method.is_filter:
        changes |= {"algorithm": "mixture", "band": "local"}
    try:
        return None if results.run(settings.changed(**changes)).needs_other_step else changes
    except ValueError:
        return None


def with_workable_step(settings: Settings) -> Settings:
    """For a model that was just typed. A chaotic one gets a fine step, though none follows it."""
    try:
        if compute.known_failure(settings.choice, settings.solver):
            return settings
        is_bad = results.run(settings.on_equal_steps.changed(euler=False)).needs_other_step
    except ValueError:
        return settings
    fallback = max(settings.steps, MOST_STEPS // 2) if is_bad else settings.steps
    return settings.changed(steps=enough_steps(settings) or fallback)
