"""What a model costs the conditional solver, and how long it may be on the pages and in the check.

Its step holds the model's second derivatives several times over, and a long model's then take
minutes to compile. The library itself sets no limit.
"""

from pnsde_core.models.sde import SDE, functions_of
from pnsde_core.solvers.solver import Contender, label, scheme_of

MAX_OPERATIONS = 300
MAX_OPERATIONS_UNASKED = 120  # For adding it beside the solver that was chosen.

_USUAL_OPERATIONS = 80
_MOST_STEP_WORK = 40  # Past it, ShARK is the cheaper reference. That is about ten coordinates.


def is_quick_to_compile(model: SDE) -> bool:
    return functions_of(model).operations <= MAX_OPERATIONS_UNASKED


def length_of(model: SDE) -> float:
    """How many times longer a step takes for the model's formulas, beyond its size."""
    return max(1, (functions_of(model).operations / _USUAL_OPERATIONS) ** 2)


def step_work(model: SDE) -> float:
    """Roughly what a step with a tolerance costs, against one of the smallest model."""
    each_noise = functions_of(model).operations / 200 + model.dimension**2 / 25
    return 1 + each_noise * model.noises * (2 if model.calculus else 1)


def can_use_tolerance(model: SDE) -> bool:
    """Whether a tolerance may be used unasked. Noise that depends on the state leaves no choice."""
    functions = functions_of(model)
    is_small = functions.operations <= MAX_OPERATIONS and step_work(model) <= _MOST_STEP_WORK
    return bool(model.calculus) or (is_small and functions.differentiation == "forward")


def require_compilable(model: SDE, *solvers: Contender) -> None:
    count = functions_of(model).operations
    for solver in solvers:
        if count > MAX_OPERATIONS and scheme_of(model, solver).is_long:
            raise ValueError(
                f"This model takes {count:,} operations, past the limit of {MAX_OPERATIONS} for "
                f"{label(solver)} here, as it would take minutes to compile. Name the parts that "
                "repeat, or use the library."
            )
