"""This module defines the solver's run, which most views take as their subject."""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any, Self, TypeVar

from jaxtyping import ArrayLike

from pnsde_core.analysis.bands import Recipe
from pnsde_core.analysis.reference import Request, truth_for
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.brownian import Brownian
from pnsde_core.solvers.solution import Solution
from pnsde_core.solvers.solver import SolverOrName

T = TypeVar("T")


@dataclasses.dataclass(frozen=True, kw_only=True)
class SolverRun(abc.ABC):
    """A run is a solver on some Brownian paths of a model, beside the reference on those paths.

    Nothing is solved until a view calls `measure`.
    """

    model: SDE = dataclasses.field(compare=False)
    solver: SolverOrName
    calibration: str | None
    steps: int
    is_one_path: bool = False

    @abc.abstractmethod
    def measure(self, analysis: Callable[..., T], *arguments: Any, is_large: bool = False) -> T:
        """Return `analysis(truth, *arguments)`, where `truth` is the reference on these paths.

        The dashboard caches the result. So `analysis` must be defined at the top of a module, and
        the arguments must be plain values. `is_large` says that the analysis needs much memory
        even on one path.
        """

    @property
    def first_path(self) -> Self:
        """This is the same run on its first Brownian path alone."""
        return dataclasses.replace(self, is_one_path=True)

    @property
    def recipe(self) -> Recipe:
        return Recipe(self.solver, self.calibration)


@dataclasses.dataclass(frozen=True, kw_only=True)
class GivenRun(SolverRun):
    """This is the run behind a solution that a program gave to `pn.plot`."""

    solution: Solution
    reference: ArrayLike | None
    fine: Brownian | None

    @classmethod
    def of(cls, solution: Solution, reference: ArrayLike | None, fine: Brownian | None) -> Self:
        return cls(
            model=solution.model,
            solver=solution.solver,
            calibration=solution.calibration,
            steps=len(solution.t) - 1,
            solution=solution,
            reference=reference,
            fine=fine,
        )

    def measure(self, analysis: Callable[..., T], *arguments: Any, is_large: bool = False) -> T:
        paths = 1 if self.is_one_path else None
        request = Request.of(self.solution, self.reference, self.fine, paths)
        return analysis(truth_for(request), *arguments)
