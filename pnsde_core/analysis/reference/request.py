"""A request describes the run that a reference is to judge."""

import dataclasses

import numpy as np
from jaxtyping import ArrayLike, Float

from pnsde_core.analysis.calibration import checked_truth
from pnsde_core.analysis.reference.shared_paths import first_paths
from pnsde_core.engine.noise import Parabolas
from pnsde_core.engine.randomness import Seed
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.brownian import Brownian, is_refinement, parabolas_for, sample_brownian
from pnsde_core.solvers.problem import Problem
from pnsde_core.solvers.solution import Solution, problem_of
from pnsde_core.solvers.solver import SolverOrName, reference_for, tolerance_of
from pnsde_core.solvers.tolerance.run import AdaptiveRecord

# A view of many paths asks for this many. It is empirical: more steady a coverage, and take longer.
MANY_PATHS = 256
# For a figure, the reference measures its own error on this many paths. It is empirical: more
# would catch a rarer failure, and each is solved a second time.
CHECKED_PATHS = 8

_ROUNDING = 1e-9  # Increments that differ by less than this share of their spread are the same.


@dataclasses.dataclass(frozen=True, eq=False)
class Request:
    """A request says which run is to be judged, and what is already known of its paths.

    Attributes:
        model: The SDE.
        solver: The solver to be judged, or a method's name.
        steps: The solver's number of equal steps or, with a tolerance, of reported ones.
        paths: The number of paths. On the pages' shared paths, or with an `allowance`, it is an
            upper bound, and the reference has as many as its budget covers.
        seed: Fixes whatever is not given of the Brownian paths.
        brownian: The solver's Brownian paths, on its grid. With neither these nor `fine`, they are
            the ones that the pages share.
        fine: The same paths on a finer grid. A reference on equal steps takes that grid.
        x0: A start for each path, in place of the model's.
        values: A reference that the user has solved, on a grid that contains the solver's.
        solved: With a tolerance, the solver's own run, if the caller has made it already.
        allowance: With a tolerance, the steps that the reference may take on all paths together.
            With 0, the solver's own run has to serve, and its band is all that is known.
        is_for_figure: A figure needs the first path between the solver's steps. A measurement does
            not, and needs the reference's own error on every path instead.
    """

    model: SDE
    solver: SolverOrName
    steps: int
    paths: int
    seed: Seed
    _: dataclasses.KW_ONLY
    brownian: Brownian | None = None
    fine: Brownian | None = None
    x0: Float[np.ndarray, "paths d"] | None = None
    values: Float[np.ndarray, "paths times d"] | None = None
    solved: AdaptiveRecord | None = None
    allowance: float | None = None
    is_for_figure: bool = True

    @classmethod
    def of(
        cls,
        solution: Solution,
        values: ArrayLike | None = None,
        fine: Brownian | None = None,
        paths: int | None = None,
    ) -> "Request":
        """Return the request for a solution's first `paths` paths, or for all of them.

        `values` and `fine` come from the user, so they are checked against the solution here.
        """
        problem = problem_of(solution)
        model, steps, seed = problem.model, problem.steps, problem.seed
        paths = min(problem.paths, paths or problem.paths)
        brownian = _brownian_of(problem, paths)
        if tolerance_of(problem.solver):
            if fine is not None:
                known = Parabolas(brownian.B, brownian.I)
                _require_own_detail(fine, problem._replace(paths=paths, parabolas=known))
            # Such a solver may have been given its paths on a finer grid than it reports on.
            fine, brownian = brownian, brownian.coarsen(brownian.steps // steps)
        elif fine is not None:
            fine = _checked_refinement(model, fine, brownian)
        return cls(
            model,
            problem.solver,
            steps,
            paths,
            seed,
            brownian=brownian,
            fine=fine,
            x0=None if problem.x0 is None else problem.x0[:paths],
            values=None if values is None else checked_truth(solution, values)[0][:paths],
        )

    @classmethod
    def to_measure(
        cls, problem: Problem, solved: AdaptiveRecord, allowance: float | None = None
    ) -> "Request":
        """Return the request for measuring a problem that has been `solved` to its tolerance."""
        return cls(
            problem.model,
            problem.solver,
            problem.steps,
            problem.paths,
            problem.seed,
            brownian=_brownian_of(problem, problem.paths),
            x0=problem.x0,
            solved=solved,
            allowance=allowance,
            is_for_figure=False,
        )

    @property
    def method(self) -> str:
        """This is the name of the method that is accurate enough to judge the solver."""
        return reference_for(self.model, self.solver)

    @property
    def is_on_shared_paths(self) -> bool:
        return self.brownian is None and self.fine is None

    @property
    def checked_paths(self) -> slice:
        """This selects the paths on which the reference accounts for its own error and steps."""
        return slice(CHECKED_PATHS if self.is_for_figure else None)


def representative(model: SDE, solver: SolverOrName) -> SolverOrName:
    """Return one value for all the solvers that have the same reference, to key a cache on."""
    return solver if tolerance_of(solver) else reference_for(model, solver)


def _brownian_of(problem: Problem, paths: int) -> Brownian:
    """Return the problem's first `paths` Brownian paths, whether it was given them or not."""
    if problem.parabolas is None:
        return sample_brownian(problem.model, problem.steps, paths, problem.seed)
    return Brownian(*problem.parabolas.select(slice(paths)))


def _require_own_detail(fine: Brownian, problem: Problem) -> None:
    """Raise unless `fine` is the detail that a solver with a tolerance draws from its tree."""
    given = parabolas_for(problem.model, fine).B[:1]
    if is_refinement(fine.steps, problem.steps):
        drawn = problem.forest().select(slice(1)).on_grid(fine.steps)
        if np.allclose(given, drawn.B, atol=_ROUNDING * given.std()):
            return
    raise ValueError(
        "A solver with a tolerance draws its own detail of the Brownian path, and brownian has "
        f"another; got {fine!r}. Take it from solution.brownian, or leave this argument out."
    )


def _checked_refinement(model: SDE, fine: Brownian, coarse: Brownian) -> Brownian:
    """Return the first paths of `fine`, once they are known to coarsen to `coarse`."""
    parabolas_for(model, fine)
    fine = first_paths(fine, coarse.paths)
    factor, remainder = divmod(fine.steps, coarse.steps)
    fits = factor > 1 and not (remainder or factor % 2) and fine.paths == coarse.paths
    if fits and np.allclose(fine.coarsen(factor).B, coarse.B, atol=_ROUNDING * coarse.B.std()):
        return fine
    raise ValueError(
        "brownian must be finer paths that coarsen to the solution's, by an even factor; got "
        f"{fine!r}. Solve with brownian=fine.coarsen(8), or leave this argument out."
    )
