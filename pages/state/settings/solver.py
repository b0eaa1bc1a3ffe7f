"""These settings choose the solver, its steps or its tolerance, and the seed."""

import dataclasses
from typing import Any

import pnsde_core as pn
from pages.state.settings.fields import fields_of, number, one_of, setting
from pnsde_core.solvers.filters.limits import MATCHING_ORDER
from pnsde_core.solvers.filters.prior import FAMILIES, ORDERS
from pnsde_core.solvers.solver import (
    CONDITIONAL,
    LINEARISATIONS,
    VARIANTS,
    method_of,
    relative_of,
    takes,
)
from pnsde_core.solvers.table import ALGORITHMS, CLASSICAL, FILTERS, METHODS

STEPS = tuple(sorted([50, *(2**k for k in range(2, 16))]))
TOLERANCES = (0.01, 0.003, 0.001, 3e-4, 1e-4, 3e-5, 1e-5)
MAX_SEED = 2**31 - 1
ETA_RANGE = (1e-6, 1e12)
# The changes that switch to a tolerance, at its loosest.
WITH_TOLERANCE: dict[str, Any] = {"algorithm": "conditional", "accuracy": TOLERANCES[0]}
# The changes that switch to the prior whose fitted band is best.
WITH_SMOOTHER_PRIOR: dict[str, Any] = {"variant": "paper", "order": MATCHING_ORDER, "band": "mle"}
# These contenders are the sidebar's filter with a prior of each order.
ORDER_CONTENDERS = {f"order.{order}": order for order in ORDERS}
# The keys of the solvers that a convergence study can compare.
CONTENDERS = (
    *(name for name in METHODS if name not in FILTERS),
    *(
        f"{algorithm}.{linearisation}.{variant}"
        for variant in VARIANTS
        for algorithm in FILTERS
        for linearisation in LINEARISATIONS
    ),
    *ORDER_CONTENDERS,
)


@dataclasses.dataclass(frozen=True)
class SolverSettings:
    """The solver settings are the sidebar's. They keep values that the chosen solver ignores."""

    algorithm: str = setting("mixture", one_of(ALGORITHMS))
    linearisation: str = setting("ekf0", one_of(LINEARISATIONS))
    variant: str = setting("paper", one_of(VARIANTS))
    # The prior's family and order are None where they are the paper's, as a bare link sets neither.
    prior: str | None = setting(None, one_of(FAMILIES))
    order: int | None = setting(None, one_of(ORDERS))
    theta: float = setting(0.0, number(0, 1e6))
    eta: float = setting(1.0, number(*ETA_RANGE))
    steps: int = setting(32, one_of(STEPS))
    # This is the solver's tolerance. In a link, `tolerance` is that of the model check.
    accuracy: float | None = setting(None, number(1e-8, 1))
    seed: int = setting(0, number(0, MAX_SEED, whole=True))

    def __post_init__(self) -> None:
        for name in ("prior", "order"):
            if getattr(self, name) == getattr(pn.Solver, name):
                object.__setattr__(self, name, None)

    def solver_for(self, model: pn.SDE) -> pn.Solver:
        """Return the chosen solver or, if the model rules it out, the one that takes it.

        This is where the dashboard decides whether there is a tolerance: there is one if the user
        set one and the solver can follow it, or if the model has events.
        """
        if model.events:
            return dataclasses.replace(CONDITIONAL, tolerance=self.accuracy or TOLERANCES[0])
        solver = self.solver_named(self.algorithm)
        if not takes(solver, model):
            solver = CONDITIONAL
        if method_of(solver).takes_tolerance:
            return dataclasses.replace(solver, tolerance=self.accuracy)
        return solver

    def solver_named(self, algorithm: str) -> pn.Solver:
        """Return this algorithm with the chosen value of each setting that it takes.

        A filter that takes only order 1 gets that, and the chosen order waits for the others.
        """
        taken = {name: getattr(self, name) for name in settings_taken_by(algorithm)}
        chosen = {name: value for name, value in taken.items() if value is not None}
        return relative_of(pn.Solver(algorithm), **chosen)

    @property
    def filter_with_orders(self) -> str:
        """This is the chosen algorithm if its prior can have any order, and else the default."""
        method = METHODS[self.algorithm]
        has_orders = method.is_filter and not method.first_order_only
        return self.algorithm if has_orders else SolverSettings.algorithm

    def contender(self, key: str) -> pn.Solver | str:
        """Return the solver that a key of `CONTENDERS` names. A filter gets the chosen prior."""
        if key in CLASSICAL:
            return key
        if key in METHODS:
            return self.solver_named(key)
        if key in ORDER_CONTENDERS:
            chosen = dataclasses.replace(self, variant="paper", order=ORDER_CONTENDERS[key])
            return chosen.solver_named(self.filter_with_orders)
        algorithm, linearisation, variant = key.split(".")
        chosen = dataclasses.replace(self, linearisation=linearisation, variant=variant)
        return chosen.solver_named(algorithm)


def settings_taken_by(algorithm: str) -> list[str]:
    """Return the names of the solver settings from which the table builds this algorithm."""
    return [name for name in fields_of(SolverSettings) if name in METHODS[algorithm].settings]
