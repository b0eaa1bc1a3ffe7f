"""The three ways to get a typed model: from text, from a file, and by a built-in name."""

import functools
import os

import jax
import numpy as np

from pnsde_core import encoding, validation
from pnsde_core.language import reader
from pnsde_core.language.errors import ModelError
from pnsde_core.language.limits import MAX_CHARACTERS
from pnsde_core.language.typed import TypedModel
from pnsde_core.models.catalogue import BUILT_IN, text_of


def parse_model(text: str) -> TypedModel:
    """Read a model written as in a textbook, such as "dx = -x dt + 0.5 dW\\nx(0) = 1".

    Raises:
        ModelError: With the line, the column and the remedy.
    """
    if not isinstance(text, str):
        raise ValueError(f"parse_model takes text; got {text!r}. For a file, use read_model.")
    model = TypedModel(reader.read(encoding.unix_lines(text)))
    _check_start(model)
    return model


def read_model(path: str | os.PathLike[str]) -> TypedModel:
    """Read a model file, in UTF-8, UTF-16, UTF-32 or Windows-1252."""
    return parse_model(encoding.read_text(path, max_characters=MAX_CHARACTERS))


def load_model(name: str) -> TypedModel:
    """A built-in model, such as "fitzhugh-nagumo". An unknown name's error lists them all."""
    return TypedModel(built_in_reading(validation.one_of("model", name, BUILT_IN)))


@functools.cache
def built_in_reading(name: str) -> reader.Reading:
    return reader.read(text_of(name))


def _check_start(model: TypedModel) -> None:
    # Op by op: nothing is compiled for this model, which may never be solved.
    t = np.float64(model.t0)
    params = {name: np.float64(value) for name, value in model.params.items()}
    drift, slope = jax.jvp(
        lambda x: model.drift(x, t, params), (model.x0,), (np.ones(model.dimension),)
    )
    checks = (
        ("drift", drift, "Change the initial values, the parameters or the time span."),
        ("noise", model.diffusion(t, params), "Change the parameters or the time span."),
        (
            "Jacobian of the drift",
            slope,
            "The drift has an infinite or undefined slope there, as √x has at 0. "
            "Start a little away from that point.",
        ),
    )
    for what, values, remedy in checks:
        for equation, value in zip(model.reading.equations, np.asarray(values), strict=True):
            if not np.isfinite(value).all():
                raise ModelError(
                    equation.at,
                    f"The {what} of {equation.coordinate} is not finite at the start, "
                    f"t = {model.t0:g}. {remedy}",
                )
