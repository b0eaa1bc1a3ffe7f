"""This module draws the Brownian paths that all solvers and step sizes share on the pages.

For one seed the paths are drawn on one base grid, which is then coarsened or refined as needed.
"""

from pnsde_core.engine.randomness import Seed
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.brownian import Brownian, sample_brownian

BASE_STEPS = 6400  # 25 × 256: it holds the paper's 50 steps and the powers of two.


def shared_paths(model: SDE, steps: int, paths: int, seed: Seed) -> Brownian:
    """Return the seed's paths on `steps` steps, which is `BASE_STEPS` times a power of two."""
    base = sample_brownian(model, BASE_STEPS, paths, seed)
    if steps == BASE_STEPS:
        return base
    return sample_brownian(model, steps, seed=seed, given=base)


def first_paths(brownian: Brownian, paths: int) -> Brownian:
    return Brownian(brownian.B[:paths], brownian.I[:paths])
