"""This module adds paths, or shortens their steps, until an answer is as accurate as was asked.

Every choice depends on counts of steps, and never on a clock. So one seed gives one answer.
"""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from pnsde_core.engine.randomness import Seed
from pnsde_core.language.question.reading import Question
from pnsde_core.models.sde import SDE, functions_of
from pnsde_core.questions.sampler import FINER, Resolution, Sampler
from pnsde_core.questions.tally import Tally

# These are empirical. A larger budget meets more accuracies, and takes longer to give up.
_BUDGET = 2**26  # The steps of all paths, for a model whose step is of the cheapest kind.
_SIZE_OF_CHEAPEST = 12
_PATHS_IN_BUDGET = 32  # One path may take the budget divided by this.
_LEAST_STEPS = 16  # A path that ends sooner takes as long as this, and as much memory.

# These are empirical too. They trade the work against how well the errors themselves are known.
_FIRST_PATHS, _FIRST_PAIRS = 16, 4
_FEWEST_PATHS = 2000
_PATHS_TO_SEEK = 2**16  # For a bound, or for a value that no path has given yet.
_FEWEST_PAIRS = 1 / 8  # As a share of the paths.
_MOST_STEP_ERROR = 1 / 3  # As a share of the accuracy. Beyond it, all steps are shortened.
_LEAST_STEP_ERROR = 1e-3  # Of the accuracy too. Below it, they never are.
_CHEAP = 1 / 8  # The share of the budget that may go on an error that is not in the way.
_LEAST_EPSILON = 1e-9
_SPARE = 1.05  # On the paths that seem needed.

# A batch ends in a running answer. Larger ones spend less time in Python, and more between answers.
_MOST_GROWTH, _BATCHES_IN_BUDGET, _MOST_IN_BATCH = 8, 32, 2**17


def default_budget(model: SDE) -> int:
    """Return the steps that all paths may take. It is fewer for a model whose step costs more."""
    d, m = model.dimension, model.noises
    size = (d * m * (d + m) + functions_of(model).operations) * (2 if model.calculus else 1)
    return int(_BUDGET / max(size / _SIZE_OF_CHEAPEST, 1) ** 0.75)


def tallies(
    model: SDE, question: Question, accuracy: float | None, seed: Seed, budget: int
) -> Iterator[tuple[Tally, float]]:
    """Yield the tally after each batch, with the share of the work done. Only the last has 1."""
    sampler = Sampler(model, question, seed, budget // _PATHS_IN_BUDGET)
    tally, done = _first(sampler, Resolution(), accuracy, budget, 0), 0.0
    while True:
        refines = _needs_shorter_steps(tally)
        wanted = min(_paths_needed(tally), tally.paths + _affordable(tally, budget - tally.steps))
        if wanted <= tally.paths and not refines:
            yield tally, 1.0
            return
        expected = tally.steps + (wanted - tally.paths) * _cost(tally)
        done = max(done, min(tally.steps / (budget if refines else expected), 0.99))
        yield tally, done
        if refines:
            tally = _first(sampler, tally.resolution.finer, accuracy, budget, tally.steps)
        else:
            batch = min(_affordable(tally, budget / _BATCHES_IN_BUDGET), _MOST_IN_BATCH)
            tally = _grown(tally, min(wanted, _MOST_GROWTH * tally.paths, tally.paths + batch + 1))


def _first(
    sampler: Sampler, resolution: Resolution, accuracy: float | None, budget: int, spent: float
) -> Tally:
    coarse = sampler.sample(np.arange(_FIRST_PATHS), resolution)
    fine = sampler.sample(np.arange(_FIRST_PAIRS), resolution.finer)
    return Tally(sampler, resolution, coarse, fine, accuracy, budget, spent)


def _grown(tally: Tally, paths: int) -> Tally:
    """Return the tally with this many paths, and their share of pairs."""
    sample, resolution, fine = tally.sampler.sample, tally.resolution, tally.fine
    coarse = tally.coarse.joined(sample(np.arange(tally.paths, paths), resolution))
    # Where the share has risen, the pairs catch up only as fast as the new paths can pay for.
    pairs = min(math.ceil(_share_of_pairs(tally) * paths), tally.pairs + paths - tally.paths)
    if pairs > tally.pairs:
        fine = fine.joined(sample(np.arange(tally.pairs, pairs), resolution.finer))
    return dataclasses.replace(tally, coarse=coarse, fine=fine)


def _share_of_pairs(tally: Tally) -> float:
    """Return the share that gives the least variance for its cost. It is large in chaos."""
    ratio = max((each.variance_ratio for each in tally.finite_ends), default=0)
    return float(np.clip(math.sqrt(ratio / _cost_ratio(tally)), _FEWEST_PAIRS, 1))


def _cost_ratio(tally: Tally) -> float:
    return max(float(tally.fine.steps.mean() / tally.coarse.steps.mean()), 1)


def _cost(tally: Tally) -> float:
    """Return the steps that one more path takes, with its share of a pair."""
    return float(tally.coarse.steps.mean()) * (1 + _share_of_pairs(tally) * _cost_ratio(tally))


def _affordable(tally: Tally, steps: float) -> int:
    return int(steps / _cost(tally))


def _paths_needed(tally: Tally) -> int:
    """Return how many paths should meet the accuracy, or leave little but the steps' error."""
    if tally.is_noiseless:
        return tally.paths
    if tally.sampling_error == math.inf:
        return _PATHS_TO_SEEK
    room = max(tally.accuracy - tally.step_error, tally.step_error / 4)
    if tally.sampling_error <= room or not room:
        return _FEWEST_PATHS
    needed = _SPARE * tally.paths * min(tally.sampling_error / room, 1e9) ** 2
    most = _PATHS_TO_SEEK if tally.is_bound else tally.budget // _LEAST_STEPS
    return max(min(math.ceil(needed), most), _FEWEST_PATHS)


def _needs_shorter_steps(tally: Tally) -> bool:
    """Say whether to begin again at the finer resolution."""
    error = max((each.sure_step_error for each in tally.finite_ends), default=0)
    is_measured = tally.is_noiseless or tally.paths > _FIRST_PATHS
    if not (error and is_measured and (finer_paths := _affordable_if_finer(tally))):
        return False

    def sampling_error(paths: float) -> float:
        return tally.sampling_error * math.sqrt(tally.paths / paths)

    if error > _MOST_STEP_ERROR * tally.accuracy:
        paths = tally.paths + _affordable(tally, tally.budget - tally.steps)
        half_width = sampling_error(paths) + tally.step_error
        finer_half_width = sampling_error(finer_paths) + tally.step_error / FINER
        return finer_half_width < max(half_width, tally.accuracy)
    # It is the less certain of the two errors, so it should not make most of the interval.
    needed = max(_paths_needed(tally), tally.paths)
    is_large = error > max(sampling_error(needed) / 2, _LEAST_STEP_ERROR * tally.accuracy)
    return is_large and needed < _CHEAP * finer_paths


def _affordable_if_finer(tally: Tally) -> float:
    """Return the paths that the rest of the budget buys at the finer resolution, or 0 if few."""
    ratio = _cost_ratio(tally)
    paths = _affordable(tally, tally.budget - tally.steps) / ratio
    each_fits = ratio * tally.fine.steps.max() < tally.budget / _PATHS_IN_BUDGET
    can_refine = each_fits and tally.resolution.epsilon > _LEAST_EPSILON
    return paths if can_refine and paths > _FIRST_PATHS else 0
