"""This module has the three ways to get a typed model: from text, from a file, and by name."""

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
    """Read a model from text in which its equations are written as in a textbook.

        model = parse_model("dx = -k x dt + 0.5 dW; x(0) = 1; k = 2; t = 0 .. 5")

    The text needs an equation and an initial value for each coordinate. A name that is given a
    number, as k is here, becomes a parameter. The time span is 0 .. 1 unless the text gives one.
    Noise that depends on the state is read in Itô's sense, unless it is written ∘ dW or a line says
    "Stratonovich". Derivatives, as in x' = -x + xi, and LaTeX are read too. A line such as
    "when x < 0: stop" or "when x < 0: x = -x" is an event. The text is parsed as arithmetic, and
    never run as code.

    Args:
        text: The model's statements, on separate lines or between semicolons. # starts a comment.

    Returns:
        An `SDE` whose `names` are the coordinates in the order of their equations, and whose
        `params` is a dict. If the text gives the start or the time span in terms of parameters,
        these follow `with_params`.

    Raises:
        ModelError: If the text cannot be read or could be read in two ways, or if the drift, its
            Jacobian or the noise is not finite at the start. It gives the line, the column and
            the remedy.
    """
    if not isinstance(text, str):
        raise ValueError(f"parse_model takes text; got {text!r}. For a file, use read_model.")
    model = TypedModel(reader.read(encoding.unix_lines(text)))
    check_start(model)
    return model


def read_model(path: str | os.PathLike[str]) -> TypedModel:
    """Read a model from a file that holds the text which `parse_model` takes.

    Args:
        path: The file's path. It may be in UTF-8, UTF-16, UTF-32 or Windows-1252.

    Returns:
        The `SDE` that `parse_model` gives for the file's text.

    Raises:
        ModelError: If the text is no valid model. It gives the line, the column and the remedy.
        ValueError: If the file cannot be opened, is too long, or is not plain text.
    """
    return parse_model(model_text(encoding.read_bytes(path, max_characters=MAX_CHARACTERS)))


def load_model(name: str) -> TypedModel:
    """Return a built-in model by its name.

    Args:
        name: A name such as "fitzhugh-nagumo", "ornstein-uhlenbeck" or "heston".

    Returns:
        A new `SDE`, with the model's default parameters, start and time span.

    Raises:
        ValueError: If no built-in model has this name. The message lists all the names.
    """
    return TypedModel(_built_in_reading(validation.one_of("model", name, BUILT_IN)))


@functools.cache
def _built_in_reading(name: str) -> reader.Reading:
    return reader.read(text_of(name))
