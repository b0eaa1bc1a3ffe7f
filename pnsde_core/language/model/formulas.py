"""A formula of a model's state, such as `rho I`, in the model's own names."""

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

_RESULT = "the_measured_value"


@dataclasses.dataclass(frozen=True)
class Formula:
    field: Field
    coordinates: tuple[int, ...]  # Those on which it depends.
    is_coordinate: bool  # Whether it is one of them, and no more.

    def __call__(self, x: Any, t: Any, params: Params) -> Any:
        return self.field(x, t, by_name(params))[0]


def read_formula(model: SDE, text: object) -> Formula:
    example = f"as in '2 {model.names[0]}'"
    if not isinstance(text, str) or not text.strip() or re.search(r"[\n\r;#=]", text):
        raise ValueError(f"Expected one formula of the state, {example}; got {text!r}.")
    known = model.reading.text if isinstance(model, TypedModel) else _names_used(model, text)
    try:
        reading = reader.read(f"{known}\n{_RESULT} = {text}")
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


def _names_used(model: SDE, text: str) -> str:
    """For a model written in Python: a text that declares what the formula may name."""
    words = set(re.findall(r"[^\W\d]\w*", text))
    coordinates = [name for name in model.names if name in words] or model.names[:1]
    numbers = [n for n, value in by_name(model.params).items() if n in words and np.isscalar(value)]
    return "\n".join(
        [*(f"d{x} = 0 dt; {x}(0) = 0" for x in coordinates), *(f"{n} = 1" for n in numbers)]
    )
