"""A pin holds solver settings that stay on screen, to be compared with the current ones.

The fields of a pin are named after settings. A link writes their values with ~ between them.
"""

from typing import NamedTuple, TypeAlias

from pages.state.settings.fields import Codec, fields_of, one_of
from pages.state.settings.solver import SolverSettings
from pnsde_core.solvers.table import METHODS

MAX_PINS = 3
BANDS = {"fixed": "Fixed η", "mle": "Fitted η", "local": "Local (ours)"}
BAND = one_of(BANDS)

_CODECS = {name: field.codec for name, field in fields_of(SolverSettings).items()} | {"band": BAND}


class Pin(NamedTuple):
    """This pin is a solver on equal steps, with its band. A filter has the paper's prior."""

    algorithm: str
    linearisation: str
    variant: str
    theta: float
    eta: float
    steps: int
    band: str


class PriorPin(NamedTuple):
    """This pin is a filter whose prior is not the paper's."""

    algorithm: str
    linearisation: str
    variant: str
    theta: float
    eta: float
    steps: int
    band: str
    prior: str
    order: int


class TolerancePin(NamedTuple):
    """This pin is a solver that follows a tolerance."""

    algorithm: str
    accuracy: float


AnyPin: TypeAlias = Pin | PriorPin | TolerancePin


def _read(text: str) -> AnyPin:
    parts = text.split("~")
    has_tolerance = len(parts) == 2 and parts[0] in METHODS and METHODS[parts[0]].takes_tolerance
    on_equal_steps = PriorPin if len(parts) == len(PriorPin._fields) else Pin
    kind = TolerancePin if has_tolerance else on_equal_steps
    if len(parts) != len(kind._fields):
        raise ValueError(f"a pin is {'~'.join(Pin._fields)}[~prior~order], or conditional~accuracy")
    named_parts = zip(kind._fields, parts, strict=True)
    return kind._make(_CODECS[name].read(part) for name, part in named_parts)


def _write(pin: AnyPin) -> str:
    return "~".join(_CODECS[name].write(value) for name, value in pin._asdict().items())


PIN = Codec(_read, _write)
