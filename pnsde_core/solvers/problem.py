"""A problem is the checked arguments of `solve`, and hands them to one of the engine's loops."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from pnsde_core.engine.equal_steps.run import EqualStepRun
from pnsde_core.engine.noise import Parabolas
from pnsde_core.engine.record import Record
from pnsde_core.engine.tree.nodes import Forest, keys_of
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.brownian import parabolas_for, sample_brownian
from pnsde_core.solvers.solver import SolverOrName, equal_step_run, require_solver, tolerance_of
from pnsde_core.solvers.tolerance.run import AdaptiveRecord, solve_to_tolerance


class Problem(NamedTuple):
    """A problem holds all that it takes to run a solver over the same paths again."""

    model: SDE
    solver: SolverOrName
    steps: int
    paths: int
    seed: int
    parabolas: Parabolas | None  # With a tolerance, they may be on a finer grid than `steps`.
    x0: Float[np.ndarray, "paths d"] | None

    def first(self, paths: int) -> "Problem":
        """Return the same problem on its first `paths` paths."""
        return self._replace(
            paths=paths,
            parabolas=self.parabolas and self.parabolas.select(slice(paths)),
            x0=None if self.x0 is None else self.x0[:paths],
        )

    def record(self, **options: Any) -> Record:
        """Solve the problem, on equal steps or to its tolerance, and check nothing."""
        if tolerance_of(self.solver):
            return self.solve_to_tolerance(**options)
        return self.equal_step_run(**options).run(self.paths, self.parabolas, seed=self.seed)

    def equal_step_run(self, **options: Any) -> EqualStepRun:
        return equal_step_run(self.model, self.solver, self.steps, x0=self.x0, **options)

    def solve_to_tolerance(self, **options: Any) -> AdaptiveRecord:
        solver = require_solver(self.solver)
        return solve_to_tolerance(self.model, solver, self.forest(), self.x0, **options)

    def forest(self) -> Forest:
        """Return the problem's Brownian paths, in a form that gives any detail of them."""
        known = self.parabolas or parabolas_for(
            self.model, sample_brownian(self.model, self.steps, self.paths, self.seed)
        )
        return Forest(
            self.steps, self.model.t1 - self.model.t0, known, keys_of(self.seed, self.paths)
        )
