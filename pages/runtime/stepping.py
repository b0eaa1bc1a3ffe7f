"""Steps that suit a model, or a tolerance where equal steps would be costly."""

import math

from pages.runtime import compute, results
from pages.state.settings import CHEAP_STEPS, WITH_TOLERANCE, Settings
from pnsde_core.analysis.check.step_estimate import CLOSE, MOST_STEPS, StepEstimate
from pnsde_core.engine.diagnostics.probe import probe_start
from pnsde_core.fitting.simulation.examples import usual_gap

_LONGEST_GAP = 5  # Between simulated rows, times the fastest rate. Past it, a fit takes minutes.
_CLOSE_ENOUGH = 0.05  # The error, as a share of the path's spread.


def suited(settings: Settings) -> Settings:
    """For a model that was just chosen. Settings that draw it right stay as they are."""
    if settings.choice.is_known_to_be_easy:
        return settings
    model = settings.choice.build()
    if (rate := probe_start(model).fastest_rate) * usual_gap(model) > _LONGEST_GAP:
        settings = settings.changed(gap=settings.gap or float(f"{1 / rate:.1g}"))
    if _stable_steps(settings) <= settings.steps and (cheap := _on_cheap_steps(settings)):
        return cheap
    seen = compute.estimate_steps(settings.choice)
    finer = settings.changed(steps=max(settings.steps, enough_steps(settings, seen)))
    if finer.steps <= CHEAP_STEPS and (cheap := _on_cheap_steps(finer)):
        return cheap
    own = {"accuracy": settings.accuracy} if settings.accuracy else {}
    return finer.changed(**WITH_TOLERANCE | own) if seen else finer


def enough_steps(settings: Settings, seen: StepEstimate | None) -> int:
    """Twice what the conditional solver's paths need suits its density, and four times a filter."""
    steps = seen.steps_within(CLOSE) if seen else _stable_steps(settings)
    if seen and math.isinf(steps):
        steps = max(seen.taken / 2, CHEAP_STEPS)  # They are stable, at least where it is calm.
    # With such noise the reference is four times finer again, which sets the limit.
    steps = min(2 * steps, MOST_STEPS) if settings.has_state_noise else 4 * min(steps, MOST_STEPS)
    return _power_of_two(steps)


def _stable_steps(settings: Settings) -> float:
    model = settings.choice.build()
    return probe_start(model).fastest_rate * (model.t1 - model.t0) / 2


def _on_cheap_steps(settings: Settings) -> Settings | None:
    """These steps or, as a filter's error falls with h, as many more as its error asks for."""
    if compute.known_failure(settings.choice, settings.solver):
        return settings  # No step cures that, and the page offers its own remedy.
    run = results.run(settings.on_equal_steps.changed(euler=False))
    if run.needs_other_step:
        return None
    if run.reference_law or run.relative_error <= _CLOSE_ENOUGH:
        return settings
    steps = _power_of_two(settings.steps * min(run.relative_error, 1) / CLOSE)
    return _on_cheap_steps(settings.changed(steps=steps)) if steps <= CHEAP_STEPS else None


def _power_of_two(steps: float) -> int:
    return 2 ** math.ceil(math.log2(max(steps, 4)))
