"""This module solves the reference on a grid of equal steps that is far finer than the solver's.

The reference measures its own error by solving its first paths again with steps twice as long.
"""

import numpy as np
from jaxtyping import Float, Int

from pnsde_core.analysis import cost
from pnsde_core.analysis.reference.request import Request
from pnsde_core.analysis.reference.shared_paths import BASE_STEPS, first_paths, shared_paths
from pnsde_core.analysis.reference.truth import (
    Accounts,
    Paths,
    Provenance,
    Truth,
    curve_of,
    root_mean_square,
)
from pnsde_core.cautions import Caution, Code
from pnsde_core.engine.diagnostics.divergence import Losses
from pnsde_core.engine.diagnostics.probe import probe_start
from pnsde_core.engine.equal_steps.run import EqualStepRun
from pnsde_core.engine.noise import Parabolas, merge
from pnsde_core.engine.record import Record
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.brownian import Brownian, sample_brownian
from pnsde_core.solvers.solver import SolverOrName, equal_step_run, reference_for, refinement
from pnsde_core.solvers.thin_features import stepped_over

REFERENCE_TOO_LARGE = Code("reference-too-large")
REFERENCE_HIDES_PULSE = Code("reference-hides-pulse")
REFERENCE_SKIPS_FEATURE = Code("reference-skips-feature")

# These are empirical. Larger values make the reference surer, and slower.
FEWEST_STEPS = 1024
_STEPS_PER_DECAY = 4  # In the time scale of the fastest rate at the start, to be stable.
_WIDTHS_IN_STEP = 4  # Of a thin feature. A reference must follow one, and not only feel it.
_FEWEST_PATHS = 16  # For a view of many paths.

# These limit memory.
_MAX_STEPS = BASE_STEPS * 128
_MAX_STEPS_FOR_STABILITY = _MAX_STEPS / 8
_MAX_NUMBERS = 2**23


def fine_paths(request: Request) -> Brownian:
    """Return the Brownian paths on the reference's grid, drawing whatever was not given."""
    model, steps = request.model, request.steps
    if request.fine is not None:
        return request.fine
    if request.brownian is not None:
        return _refined(request, request.brownian)
    cost.require_compilable(model, request.method)
    fine_steps, fewest = _shared_steps(model, steps), min(request.paths, _FEWEST_PATHS)
    affordable = _affordable_paths(model, fine_steps, request.method)
    if affordable < fewest:
        raise ValueError(
            REFERENCE_TOO_LARGE.caution(
                f"This view needs {fewest} or more reference paths of "
                f"{fine_steps:,} steps, which is past the dashboard's limit on memory and time. "
                "Choose a larger step, a shorter span or a smaller model, or use the library."
            )
        )
    return shared_paths(model, fine_steps, min(request.paths, affordable), request.seed)


def solve(request: Request, fine: Brownian) -> Truth:
    """Solve the reference on the grid of `fine`."""
    model, method, x0, checked = request.model, request.method, request.x0, request.checked_paths
    noise, factor = Parabolas(fine.B, fine.I), fine.steps // request.steps
    on_grid = np.arange(0, fine.steps + 1, factor)
    run = equal_step_run(model, method, fine.steps, x0=x0)
    record = run.run(fine.paths, noise)
    x = record.states["x"]
    paths = x[:, on_grid]

    # Steps twice as long meet only the solver's times whose index on the fine grid is even.
    is_met, starts = on_grid % 2 == 0, None if x0 is None else x0[checked]
    doubled = with_doubled_steps(model, method, noise.select(checked), on_grid[is_met], starts)
    change = np.full_like(paths[checked], np.nan)
    change[:, is_met] = doubled - paths[checked, is_met]
    is_finite = np.isfinite(change[:, ::2]).all(axis=(0, 1))
    steps = np.broadcast_to(on_grid, change.shape[:2])
    curve, curve_t = curve_of(run.t, x[0], run.t[on_grid])
    return Truth(
        model=model,
        seed=request.seed,
        provenance=Provenance(method, fine.steps, fine.paths),
        brownian=request.brownian or fine.coarsen(factor),
        paths=paths,
        curve=curve,
        curve_t=curve_t,
        own_error=np.where(is_finite, root_mean_square(change[:, ::2]), np.inf),
        accounts=Accounts(change**2, steps, record.fallback_counts[checked, on_grid]),
        losses=record.losses,
        flaws=_flaws(model, run, record),
        x0=x0,
        fine=None if request.is_on_shared_paths else fine,
    )


def as_given(request: Request, values: Paths) -> Truth:
    """Return the reference that a user has solved, which is taken at its word."""
    model, brownian = request.model, request.brownian
    assert brownian is not None
    # Only the first path's detail is ever drawn.
    fine = request.fine or _refined(request, first_paths(brownian, 1))
    grid = np.linspace(model.t0, model.t1, request.steps + 1)
    paths = values[:, :: (values.shape[1] - 1) // request.steps]
    curve, curve_t = curve_of(np.linspace(model.t0, model.t1, values.shape[1]), values[0], grid)
    is_missing = ~np.isfinite(paths).all(axis=2)
    is_lost = is_missing.any(axis=1)
    lost_at = np.where(is_lost, grid[is_missing.argmax(axis=1)], np.inf)
    unknown = np.empty((0, *paths.shape[1:]))
    return Truth(
        model=model,
        seed=request.seed,
        provenance=Provenance(request.method, fine.steps, len(paths)),
        brownian=brownian,
        paths=paths,
        curve=curve,
        curve_t=curve_t,
        own_error=np.zeros(model.dimension),
        accounts=Accounts(unknown, unknown[..., 0], unknown[..., 0]),
        losses=Losses(lost_at, np.zeros_like(is_lost)),
        x0=request.x0,
        fine=fine,
    )


def with_doubled_steps(
    model: SDE,
    method: str,
    noise: Parabolas,
    keep: Int[np.ndarray, " times"],
    x0: Float[np.ndarray, "paths d"] | None = None,
) -> Paths:
    """Solve with steps twice as long as those of `noise`, and return x at its even times `keep`."""
    paths, steps, _ = noise.B.shape
    run = equal_step_run(model, method, steps // 2, keep=keep // 2, x0=x0)
    return run.run(paths, merge(noise, 2)).states["x"]


def has_room_for_many(model: SDE, steps: int, solver: SolverOrName) -> bool:
    """Say whether a page can afford, unasked, the reference for this solver on many paths."""
    if not cost.is_quick_to_compile(model):
        return False
    method = reference_for(model, solver)
    return _affordable_paths(model, _shared_steps(model, steps), method) >= _FEWEST_PATHS


def _flaws(model: SDE, run: EqualStepRun, record: Record) -> tuple[Caution, ...]:
    """Say what the reference's steps pass over, which doubling them would not show."""
    if hidden := run.hidden_pulse(record):
        text = f"The reference's step is too long as well. {hidden.cause}."
        return (REFERENCE_HIDES_PULSE.caution(text),)
    if stepped_over(model, record.states["x"], widths=_WIDTHS_IN_STEP):
        text = "The reference's step passes over a thin feature of the model as well."
        return (REFERENCE_SKIPS_FEATURE.caution(text),)
    return ()


def _least_steps(model: SDE, steps: int) -> float:
    """Return the fewest steps on which the reference is stable, and can judge `steps` steps."""
    stable = _STEPS_PER_DECAY * probe_start(model).fastest_rate * (model.t1 - model.t0)
    return min(max(refinement(model) * steps, min(stable, _MAX_STEPS_FOR_STABILITY)), _MAX_STEPS)


def _refined(request: Request, brownian: Brownian) -> Brownian:
    """Fill in the detail of a solver's own paths, by halving each step at least once."""
    model, steps = request.model, request.steps
    least = max(_least_steps(model, steps), FEWEST_STEPS)
    factor = 2 ** max(1, int(np.ceil(np.log2(least / steps))))
    return sample_brownian(model, factor * steps, seed=request.seed, given=brownian)


def _shared_steps(model: SDE, steps: int) -> int:
    """Return the coarsest refinement of the base grid that contains `steps`, and can judge them."""
    least, fine = _least_steps(model, steps), BASE_STEPS
    while fine <= _MAX_STEPS:
        if fine >= least and fine % steps == 0:
            return fine
        fine *= 2
    raise ValueError(f"steps must divide {_MAX_STEPS:,}, as 50 and powers of two do; got {steps}.")


def _affordable_paths(model: SDE, fine_steps: int, method: str) -> int:
    each = cost.work(model, method, fine_steps)
    in_budget = max(cost.REFERENCE / each, min(cost.REFERENCE_AT_MOST / each, _FEWEST_PATHS))
    return int(min(in_budget, _MAX_NUMBERS // (fine_steps * max(model.dimension, model.noises))))
