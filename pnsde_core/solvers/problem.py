"""A problem is the checked arguments of `solve`, and hands them to one of the engine's loops."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from pnsde_core.compiler.tracers import is_traced, is_under_jit
from pnsde_core.engine.equal_steps import traced
from pnsde_core.engine.equal_steps.run import EqualStepRun
from pnsde_core.engine.noise import Parabolas
from pnsde_core.engine.randomness import Seed, checked_seed
from pnsde_core.engine.record import Record
from pnsde_core.engine.tree.nodes import Forest, keys_of
from pnsde_core.models.sde import SDE, StaticModel, is_model_traced, snapshot
from pnsde_core.solvers.brownian import parabolas_for, sample_brownian
from pnsde_core.solvers.solver import (
    Solver,
    SolverOrName,
    args_of,
    equal_step_run,
    is_solver_traced,
    numbers_of,
    require_solver,
    scheme_of,
    tolerance_of,
    with_numbers,
)
from pnsde_core.solvers.tolerance.run import AdaptiveRecord, solve_to_tolerance


class Problem(NamedTuple):
    """A problem holds all that it takes to run a solver over the same paths again."""

    model: SDE
    solver: SolverOrName
    steps: int
    paths: int
    seed: Seed
    parabolas: Parabolas | None  # With a tolerance, they may be on a finer grid than `steps`.
    x0: Float[np.ndarray, "paths d"] | None

    @property
    def is_traced(self) -> bool:
        """This says whether it must be solved inside a JAX transform."""
        return self.has_tracer or is_under_jit()

    @property
    def has_tracer(self) -> bool:
        is_any = is_traced((self.seed, self.parabolas, self.x0)) or is_model_traced(self.model)
        return is_any or is_solver_traced(self.solver)

    def first(self, paths: int) -> "Problem":
        """Return the same problem on its first `paths` paths."""
        return self._replace(
            paths=paths,
            parabolas=self.parabolas and self.parabolas.select(slice(paths)),
            x0=None if self.x0 is None else self.x0[:paths],
        )

    def record(self, **options: Any) -> Record:
        """Solve the problem, on equal steps or to its tolerance, and check nothing."""
        if self.is_traced:
            return self._traced_record(**options)
        if tolerance_of(self.solver):
            return self.solve_to_tolerance(**options)
        return self.equal_step_run(**options).run(self.paths, self.parabolas, seed=self.seed)

    def _traced_record(self, **options: Any) -> Record:
        model, solver, steps = self.model, self.solver, self.steps
        if tolerance_of(solver):
            raise ValueError(
                "A tolerance cannot be met under jax.jit, jax.vmap or jax.grad, as its search "
                "needs the numbers. Use Solver('conditional') on equal steps. To choose how many, "
                "run check once, outside the transform."
            )
        scheme = scheme_of(model, solver, **options)
        noise = self.parabolas or Parabolas.of_seed(self.seed, model, steps, self.paths)
        args = args_of(solver, (model.t1 - model.t0) / steps)
        return traced.run(model, scheme, args, noise, self.x0, self.seed)

    def equal_step_run(self, **options: Any) -> EqualStepRun:
        return equal_step_run(self.model, self.solver, self.steps, x0=self.x0, **options)

    def solve_to_tolerance(self, **options: Any) -> AdaptiveRecord:
        solver = require_solver(self.solver)
        return solve_to_tolerance(self.model, solver, self.forest(), self.x0, **options)

    def one_pass(self, epsilon: float, stiff: bool = False) -> AdaptiveRecord:
        """Solve each path once, with the error `epsilon` allowed in a step, and with no audit."""
        return self.solve_to_tolerance(single_pass=[(epsilon, stiff)] * self.paths)

    def forest(self) -> Forest:
        """Return the problem's Brownian paths, in a form that gives any detail of them."""
        known = self.parabolas or parabolas_for(
            self.model, sample_brownian(self.model, self.steps, self.paths, self.seed)
        )
        return Forest(
            self.steps, self.model.t1 - self.model.t0, known, keys_of(self.seed, self.paths)
        )

    def split(self) -> tuple[tuple[Any, ...], "StaticProblem"]:
        """Return the numbers that JAX may trace, and all the rest."""
        model, numbers = self.model, numbers_of(self.solver)
        solver = with_numbers(self.solver, {name: getattr(Solver, name) for name in numbers})
        is_huge = isinstance(self.seed, int) and self.seed >= 2**63  # No array could hold it.
        seed, huge_seed = (None, self.seed) if is_huge else (self.seed, None)
        leaves = model.x0, model.params, numbers, seed, self.parabolas, self.x0
        return leaves, StaticProblem(
            StaticModel.of(model), solver, self.steps, self.paths, huge_seed
        )

    def on_host(self) -> "Problem":
        """Return the problem with Python's and NumPy's numbers, where a transform left JAX's."""
        solver = with_numbers(self.solver, jax.tree.map(float, numbers_of(self.solver)))
        noise, x0 = jax.tree.map(np.asarray, (self.parabolas, self.x0))
        seed = checked_seed(self.seed)
        return Problem(snapshot(self.model), solver, self.steps, self.paths, seed, noise, x0)


class StaticProblem(NamedTuple):
    """A static problem is a problem without its numbers, as the fixed part of a pytree."""

    model: StaticModel
    solver: SolverOrName
    steps: int
    paths: int
    huge_seed: Seed | None

    def filled(self, leaves: tuple[Any, ...]) -> Problem:
        """Undo `Problem.split`."""
        start, params, numbers, seed, *rest = leaves
        model, solver = self.model.filled(start, params), with_numbers(self.solver, numbers)
        return Problem(model, solver, self.steps, self.paths, self.huge_seed or seed, *rest)
