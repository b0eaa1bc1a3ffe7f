"""The three ways to get a typed model: from text, from a file, and by a built-in name."""

import functools
import os

from pnsde_core import encoding, validation
from pnsde_core.language.limits import MAX_CHARACTERS
from pnsde_core.language.model.files import model_text
from pnsde_core.language.model.start_check import check_start
from pnsde_core.language.model.typed import TypedModel
from pnsde_core.language.resolve import reader
from pnsde_core.models.catalogue import BUILT_IN, text_of


def parse_model(text: str) -> TypedModel:
    """Read a model written as in a textbook, such as "dx = -x dt + 0.5 dW\\nx(0) = 1".

    Raises:
        ModelError: With the line, the column and the remedy.
    """
    if not isinstance(text, str):
        raise ValueError(f"parse_model takes text; got {text!r}. For a file, use read_model.")
    model = TypedModel(reader.read(encoding.unix_lines(text)))
    check_start(model)
    return model


def read_model(path: str | os.PathLike[str]) -> TypedModel:
    """Read a model file, in UTF-8, UTF-16, UTF-32 or Windows-1252."""
    return parse_model(model_text(encoding.read_bytes(path, max_characters=MAX_CHARACTERS)))


def load_model(name: str) -> TypedModel:
    """A built-in model, such as "fitzhugh-nagumo". An unknown name's error lists them all."""
    return TypedModel(_built_in_reading(validation.one_of("model", name, BUILT_IN)))


@functools.cache
def _built_in_reading(name: str) -> reader.Reading:
    return reader.read(text_of(name))
