"""These settings choose the model, its parameters and its span."""

import dataclasses
import functools
from typing import NamedTuple

import pnsde_core as pn
from pages.state.settings.fields import NUMBER, PACKED_TEXT, one_of, setting
from pnsde_core.language.model.typed import TypedModel
from pnsde_core.models.catalogue import BUILT_IN, NEED_TOLERANCE

TYPED = "typed"  # Stands in the place of a built-in model's name when the user wrote the model.


class ModelChoice(NamedTuple):
    """A model choice describes a model in plain values, which the caches can hash."""

    name: str
    text: str
    params: tuple[tuple[str, float], ...]
    t0: float | None
    t1: float | None

    @property
    def as_written(self) -> TypedModel:
        """Return the model with the parameters and span of its own text."""
        return _load(self.name, self.text)

    @property
    def is_known_to_be_easy(self) -> bool:
        """Return whether this is an unchanged built-in model that a few equal steps can solve."""
        is_unchanged = self == ModelChoice(self.name, "", (), None, None)
        return is_unchanged and self.name not in NEED_TOLERANCE

    def build(self) -> TypedModel:
        """Return the model with the chosen parameters and span. Bad values raise ValueError."""
        model = self.as_written.with_params(**dict(self.params))
        t0 = model.t0 if self.t0 is None else self.t0
        return model.with_span(t0, model.t1 if self.t1 is None else self.t1)


@dataclasses.dataclass(frozen=True)
class ModelSettings:
    """The model settings name a built-in model or hold a typed one, with the user's changes."""

    model: str = setting("fitzhugh-nagumo", one_of([*BUILT_IN, TYPED]))
    text: str = setting("", PACKED_TEXT)  # The last typed model that could be read.
    draft: str = setting("", PACKED_TEXT)  # What is in the editor, while it has an error.
    # A link has a key for each parameter, so this codec is that of one value.
    params: tuple[tuple[str, float], ...] = setting((), NUMBER, per_model=True)
    t0: float | None = setting(None, NUMBER, per_model=True)
    t1: float | None = setting(None, NUMBER, per_model=True)

    @property
    def is_typed(self) -> bool:
        return self.model == TYPED

    @property
    def choice(self) -> ModelChoice:
        """Return the model in use, without the draft and any typed text that is not in use."""
        text = self.text if self.is_typed else ""
        return ModelChoice(self.model, text, self.params, self.t0, self.t1)


@functools.lru_cache(maxsize=64)
def _load(name: str, text: str) -> TypedModel:
    return pn.parse_model(text) if name == TYPED else pn.load_model(name)
