"""This module estimates what solving costs, and holds the budgets of work.

The unit of work is one step, with a tolerance, of one path of the smallest model. Work is counted
and never timed, so a result does not depend on the machine's speed. The budgets bind the pages and
the model check; `solve` has none. Limits on memory, or on the steps of one path, stand beside the
code that they limit.
"""

from pnsde_core.cautions import Code
from pnsde_core.compiler.frozen import Frozen
from pnsde_core.compiler.operations import count_operations
from pnsde_core.models.sde import SDE, functions_of
from pnsde_core.solvers.solver import (
    ON_THE_TREE,
    Solver,
    SolverOrName,
    label,
    scheme_of,
    tolerance_of,
)

TOO_LONG_TO_COMPILE = Code("too-long-to-compile")

# The budgets are empirical. A larger one buys more paths or shorter steps, and a longer wait.
CHECK_STAGE = 360_000  # Each stage of the model check.
REFERENCE = 4.5e6  # The reference for a page's view of many paths.
REFERENCE_AT_MOST = 3 * REFERENCE  # The same, where that would buy too few paths for the view.
STAND_IN = 2**21  # The solver with a tolerance, where it replaces a reference on equal steps.
STUDY = 1.8e8  # A convergence study on its page, which is about a minute.
STUDY_UNASKED = 2.5e7  # The same before the user has chosen its paths, about ten seconds.
TOLERANCE_STUDY = 2**18  # Its loosest tolerance alone. The whole takes some fifty times that.

# The conditional solver's step holds the model's derivatives several times over, and so does a
# filter's above order 1. A long model's then takes minutes to compile. These limits are empirical,
# and trade that wait against reach.
MAX_OPERATIONS = 300
MAX_OPERATIONS_UNASKED = 120  # For adding that solver beside the one that was chosen.

# Past this work for one step, ShARK is the cheaper reference. That is about ten coordinates.
# It is empirical: a larger value offers a tolerance to more models, whose checks then take longer.
_MOST_WORK_IN_STEP = 40

# The estimate's coefficients are empirical. For each noise, a step costs one unit more for this
# many operations in the formulas, and for this many entries of the covariance.
_OPERATIONS_PER_UNIT = 200
_ENTRIES_PER_UNIT = 25
_STATE_NOISE_FACTOR = 2  # On both of those, where the noise depends on the state.
_ADAPTIVE_FACTOR = 3  # What a chosen step costs against an equal one, with its tries and passes.
_CORRECTED_DIFFUSION_FACTOR = 4  # Itô's correction takes about three times the diffusion's length.


def work(model: SDE, solver: SolverOrName, steps: float = 1) -> float:
    """Estimate the work of `steps` steps of a solver, counted over all paths.

    The model's size sets the work of a step with a tolerance. Any other step is cheaper than that
    in the proportion that its scheme declares.
    """
    own = scheme_of(model, solver).cost(functions_of(model))
    if tolerance_of(solver):
        own *= _ADAPTIVE_FACTOR
    adaptive = scheme_of(model, ON_THE_TREE).cost(functions_of(model)) * _ADAPTIVE_FACTOR
    return steps * _adaptive_step(model, operations_of(model)) * (own / adaptive)


def operations_of(model: SDE) -> int:
    """Return the length of the model's formulas, from its text or else from its traced code."""
    functions = functions_of(model)
    if not (isinstance(functions.drift, Frozen) and isinstance(functions.diffusion, Frozen)):
        return functions.operations
    copies = _CORRECTED_DIFFUSION_FACTOR if model.calculus else 1
    drift, diffusion = functions.drift.trace, functions.diffusion.trace
    return count_operations(drift) + copies * count_operations(diffusion)


def is_quick_to_compile(model: SDE) -> bool:
    """Say whether the model is short enough to compile solvers that nobody asked for."""
    return operations_of(model) <= MAX_OPERATIONS_UNASKED


def can_use_tolerance(model: SDE) -> bool:
    """Say whether the check or a reference may use a tolerance that nobody asked for.

    Events, and noise that depends on the state, leave no choice.
    """
    if model.calculus or model.events:
        return True
    count = _typed_operations(model)
    is_small = count <= MAX_OPERATIONS and _adaptive_step(model, count) <= _MOST_WORK_IN_STEP
    return is_small and functions_of(model).differentiation == "forward"


def require_compilable(model: SDE, *solvers: SolverOrName) -> None:
    """Raise ValueError if one of the solvers would take minutes to compile for a typed model."""
    count = _typed_operations(model)
    for solver in solvers:
        has_derivatives = isinstance(solver, Solver) and solver.order > 1
        if count > MAX_OPERATIONS and (has_derivatives or scheme_of(model, solver).is_long):
            raise ValueError(
                TOO_LONG_TO_COMPILE.caution(
                    f"This model takes {count:,} operations, past the limit of {MAX_OPERATIONS} "
                    f"for {label(solver)} here, as it would take minutes to compile. Name the "
                    "parts that repeat, or use the library."
                )
            )


def _typed_operations(model: SDE) -> int:
    """Return the length that may rule a solver out, which is 0 for a coded model.

    A typed model may come from a stranger, on a shared server. A coded one runs in its author's
    own program, so its length shrinks the budgets, but never takes a solver away.
    """
    return functions_of(model).operations


def _adaptive_step(model: SDE, operations: int) -> float:
    each_noise = operations / _OPERATIONS_PER_UNIT + model.dimension**2 / _ENTRIES_PER_UNIT
    return 1 + each_noise * model.noises * (_STATE_NOISE_FACTOR if model.calculus else 1)
