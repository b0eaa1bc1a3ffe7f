"""This module chooses steps that suit a model, or a tolerance where equal steps are costly."""

import math

from pages.runtime import cache, drawings
from pages.state.settings import CHEAP_STEPS, WITH_TOLERANCE, Settings
from pnsde_core.analysis.check.step_estimate import CLOSE, MOST_STEPS, StepEstimate
from pnsde_core.engine.diagnostics.probe import probe_start
from pnsde_core.fitting.simulation.examples import usual_gap

# These are empirical. Smaller values make the first picture more exact, and slower.
_LONGEST_GAP = 5  # Between simulated rows, times the fastest rate. Past it, a fit takes minutes.
_CLOSE_ENOUGH = 0.05  # The error, as a share of the path's spread.
# These are empirical too. They are the steps that other views need, against the conditional
# solver's paths: larger factors suit more views, and take longer.
_FOR_A_DENSITY, _FOR_A_FILTER = 2, 4

_FEWEST_STEPS = 4  # As the sidebar offers them.


def suited(settings: Settings) -> Settings:
    """Return settings that suit a model that was just chosen, changing only what it needs."""
    if settings.choice.is_known_to_be_easy or settings.has_events:  # Events have a tolerance.
        return settings
    model = settings.choice.build()
    if (rate := probe_start(model).fastest_rate) * usual_gap(model) > _LONGEST_GAP:
        settings = settings.changed(gap=settings.fitting.gap or float(f"{1 / rate:.1g}"))
    if _stable_steps(settings) <= settings.solving.steps and (cheap := _on_cheap_steps(settings)):
        return cheap
    estimate = cache.estimate_steps(settings.choice)
    finer = settings.changed(steps=max(settings.solving.steps, enough_steps(settings, estimate)))
    if finer.solving.steps <= CHEAP_STEPS and (cheap := _on_cheap_steps(finer)):
        return cheap
    if not estimate:
        return finer
    accuracy = settings.solving.accuracy or WITH_TOLERANCE["accuracy"]
    return finer.changed(**WITH_TOLERANCE | {"accuracy": accuracy})


def enough_steps(settings: Settings, estimate: StepEstimate | None) -> int:
    """Return a number of equal steps on which every solver that takes the model looks right."""
    steps = estimate.steps_within(CLOSE) if estimate else _stable_steps(settings)
    if estimate and math.isinf(steps):
        steps = max(estimate.taken / 2, CHEAP_STEPS)  # They are stable, at least where it is calm.
    if settings.has_state_noise:
        # No filter takes such noise. Its reference is four times finer again, which sets the limit.
        return _power_of_two(min(_FOR_A_DENSITY * steps, MOST_STEPS))
    return _power_of_two(_FOR_A_FILTER * min(steps, MOST_STEPS))


def _stable_steps(settings: Settings) -> float:
    """Return the fewest steps on which an explicit solver is stable at the start."""
    model = settings.choice.build()
    return probe_start(model).fastest_rate * (model.t1 - model.t0) / 2


def _on_cheap_steps(settings: Settings) -> Settings | None:
    """Return the settings with enough equal steps, or None if those are unstable or costly.

    A filter's error falls in proportion to h, so the error says how many more it needs.
    """
    if cache.known_failure(settings.choice, settings.solver):
        return settings  # No step cures that, and the page offers its own remedy.
    run = drawings.trajectories(settings.on_equal_steps.with_classical())
    if run.needs_other_step:
        return None
    if run.reference_law or run.relative_error <= _CLOSE_ENOUGH:
        return settings
    steps = _power_of_two(settings.solving.steps * min(run.relative_error, 1) / CLOSE)
    return _on_cheap_steps(settings.changed(steps=steps)) if steps <= CHEAP_STEPS else None


def _power_of_two(steps: float) -> int:
    return 2 ** math.ceil(math.log2(max(steps, _FEWEST_STEPS)))
