"""This module reads a formula of a model's state, such as the `rho I` that a fit observes."""

import dataclasses
import re
from typing import Any

import numpy as np

from pnsde_core.language.algebra.expressions import Name
from pnsde_core.language.errors import ModelError
from pnsde_core.language.model.typed import Field, TypedModel, field_of
from pnsde_core.language.resolve import reader
from pnsde_core.models.parameters import Params, by_name
from pnsde_core.models.sde import SDE

# The formula is read as one more line of the model's text, which gives it this name.
_RESULT = "the_measured_value"


@dataclasses.dataclass(frozen=True)
class Formula:
    """A formula is a scalar function of (x, t, params), in a model's own names."""

    field: Field
    coordinates: tuple[int, ...]  # The indices of the coordinates on which it depends.
    is_coordinate: bool  # Whether it is just one coordinate.

    def __call__(self, x: Any, t: Any, params: Params) -> Any:
        return self.field(x, t, by_name(params))[0]


def read_formula(model: SDE, text: object) -> Formula:
    """Read a formula in the names of a typed or coded model, or raise `ValueError`."""
    example = f"as in '2 {model.names[0]}'"
    if not isinstance(text, str) or not text.strip() or re.search(r"[\n\r;#=]", text):
        raise ValueError(f"Expected one formula of the state, {example}; got {text!r}.")
    declarations = (
        model.reading.text if isinstance(model, TypedModel) else _declarations_for(model, text)
    )
    try:
        reading = reader.read(f"{declarations}\n{_RESULT} = {text}")
    except ModelError as error:
        raise ValueError(f"The formula {text!r} cannot be read. {error.reason}") from None
    node = reading.scope.definitions[_RESULT]
    sources = reading.scope.sources(node)
    coordinates = tuple(i for i, name in enumerate(model.names) if name in sources)
    if not coordinates:
        raise ValueError(f"The formula {text!r} has no coordinate in it. Use one, {example}.")
    field = field_of(reading, [reading.derived[_RESULT]], (1,), is_drift=True)
    is_coordinate = isinstance(node, Name) and node.text in model.names
    return Formula(dataclasses.replace(field, coordinates=model.names), coordinates, is_coordinate)


def _declarations_for(model: SDE, text: str) -> str:
    """Return a model text that declares the names which a formula takes from a coded model."""
    words = set(re.findall(r"[^\W\d]\w*", text))
    coordinates = [name for name in model.names if name in words] or model.names[:1]
    scalars = [n for n, value in by_name(model.params).items() if n in words and np.isscalar(value)]
    return "\n".join(
        [*(f"d{x} = 0 dt; {x}(0) = 0" for x in coordinates), *(f"{n} = 1" for n in scalars)]
    )
