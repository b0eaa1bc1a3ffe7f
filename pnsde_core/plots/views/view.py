"""A view is a function that measures its subject and draws the result.

It is the one definition of a figure. `pn.plot` gives it the results of a program, and the dashboard
gives it the same from the user's settings. The view cannot tell which of them is asking.
"""

import dataclasses
import enum
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

from pnsde_core import validation
from pnsde_core.findings import HasFindings, warnings_among
from pnsde_core.plots.chart import Chart
from pnsde_core.plots.panel import Panel
from pnsde_core.plots.views.runs import SolverRun
from pnsde_core.solvers.solver import SolverOrName, label, method_of
from pnsde_core.solvers.table import Method

T = TypeVar("T")

_USUAL_COORDINATES = 3  # As many columns as fit in the page's width.


class Subject(enum.Enum):
    """A subject is what a view takes as its first argument."""

    # Both `pn.plot` and the dashboard supply these.
    RUN = enum.auto()  # One `SolverRun`.
    RUNS = enum.auto()  # A list of them, to compare.
    DENSITIES = enum.auto()  # The `Densities` of one step.
    STUDY = enum.auto()  # A convergence `Study`.
    REPORT = enum.auto()  # The model check's `Report`.
    FIT = enum.auto()  # A `Fitted` model. On the dashboard, only Your data has one.
    ANSWER = enum.auto()  # An `Illustrated` answer to a question.
    SWEEP = enum.auto()  # A `Sweep` of answers. On the dashboard, only Ask has one.
    # Only `pn.plot` supplies this.
    SOLUTIONS = enum.auto()  # A list of `Solution`s, with no reference.
    # Only the dashboard supplies these.
    REFERENCE = enum.auto()  # A `SolverRun`, whose own solver is not drawn.
    RIVALS = enum.auto()  # A `Study`, whose first solver is not drawn.
    FINE_RUN = enum.auto()  # A `SolverRun` on many steps, which the view coarsens.
    DENSITY_LADDER = enum.auto()  # A `DensityLadder`.
    SHARES_FOUND = enum.auto()  # The `SharesFound` of a model with events.
    EXAMPLE_FIT = enum.auto()  # An `ExampleFit`.


@dataclasses.dataclass(frozen=True)
class Options:
    """The options say which part of its subject a view draws. A view ignores those it cannot use.

    The first six are arguments of `pn.plot`, and are described there. The rest serve the pages.
    """

    coordinates: str | Sequence[str] | None = None
    step: int = 1
    classical: Sequence[str] = ()
    own_scales: bool = False
    series: Any = None
    truth: Any = None
    ahead: float | None = None  # How far a forecast looks, if not a quarter of the data's span.
    held_inputs: tuple[tuple[str, float], ...] = ()  # The value at which it keeps each of these.
    is_compact: bool = False  # Whether the chart must fit beside others of its kind.
    quoted: tuple[str, ...] = ()  # The names of the numbers to state over a panel.
    most_steps: float = float("inf")  # Where a curve over the number of steps ends.

    def indices(self, names: tuple[str, ...]) -> list[int]:
        """Return the positions of the chosen coordinates among `names`, by default the first."""
        chosen = [self.coordinates] if isinstance(self.coordinates, str) else self.coordinates
        return [
            names.index(validation.one_of("coordinate", name, names))
            for name in chosen or names[:_USUAL_COORDINATES]
        ]

    def index(self, names: tuple[str, ...]) -> int:
        """Return the position of the first chosen coordinate."""
        return self.indices(names)[0]

    def step_index(self, run: SolverRun) -> int:
        """Return the chosen step, counting from 0."""
        return validation.whole_number("step", self.step, most=run.steps) - 1


@dataclasses.dataclass(frozen=True)
class Drawing(Generic[T]):
    """A drawing is what a view returns.

    Attributes:
        chart: The figure. It has no panels if there is nothing to draw.
        measured: The numbers behind it, which a page may go on to discuss.
        cautions: What a reader must know before trusting it.
        runs: The runs that it shows, which "Show the code" solves again.
        failures: Why any other runs are left out. These are among the cautions too.
        shows_fine_path: Whether it draws the Brownian path inside a step.
        arguments: The arguments with which `pn.plot` draws it. `View.draw` fills them in.
    """

    chart: Chart
    measured: T
    cautions: Sequence[str] = ()
    runs: Sequence[SolverRun] = ()
    failures: Sequence[str] = ()
    shows_fine_path: bool = False
    arguments: Mapping[str, Any] = dataclasses.field(default_factory=dict)


def one_panel(panel: Panel, cautions: Sequence[str] = ()) -> Drawing[None]:
    """Return the drawing of a view that follows a lesson's slider."""
    return Drawing(Chart([[panel]]), None, cautions)


def warnings_in(result: HasFindings) -> list[str]:
    """Return the summary of each warning among the findings, as the cautions of a drawing."""
    return [finding.summary for finding in warnings_among(result.findings.values())]


class Needs(NamedTuple):
    """This says which solvers a view can draw, in words and as a test of their method."""

    words: str
    is_met_by: Callable[[Method], object]


class View(NamedTuple, Generic[T]):
    """A view has a name, a kind of subject, and the function that measures and draws it."""

    name: str
    subject: Subject
    function: Callable[[Any, Options], Drawing[T]]
    takes_tolerance: bool = False  # If not, the view is about steps of one length.
    needs: Needs | None = None

    def draw(self, subject: Any, **options: Any) -> Drawing[T]:
        """Measure and draw the subject. The keywords are the fields of `Options`."""
        drawing = self.function(subject, Options(**options))
        return dataclasses.replace(drawing, arguments={"view": self.name, **options})

    def require_met_by(self, solver: SolverOrName) -> None:
        """Raise ValueError unless the solver has what the view needs."""
        if self.needs and not self.needs.is_met_by(method_of(solver)):
            raise ValueError(
                f"The view {self.name!r} needs {self.needs.words}; got {label(solver)}. "
                "Solve with that."
            )


def view(
    name: str, subject: Subject, *, takes_tolerance: bool = False, needs: Needs | None = None
) -> Callable[[Callable[[Any, Options], Drawing[T]]], View[T]]:
    """Return a decorator that makes a view of a function from a subject and `Options`."""
    return lambda function: View(name, subject, function, takes_tolerance, needs)
