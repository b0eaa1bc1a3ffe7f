"""The three ways to get a typed model: from text, from a file, and by a built-in name."""

import functools
import os

from pnsde_core import encoding, validation
from pnsde_core.language.errors import ModelError, Position
from pnsde_core.language.limits import MAX_CHARACTERS
from pnsde_core.language.model.start_check import check_start
from pnsde_core.language.model.typed import TypedModel
from pnsde_core.language.resolve import reader
from pnsde_core.models.catalogue import BUILT_IN, text_of


class CodePageError(ModelError):
    """The fault may lie in the file's encoding, of which its text alone says nothing."""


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
    return parse_file(encoding.read_bytes(path, max_characters=MAX_CHARACTERS))


def parse_file(data: bytes) -> TypedModel:
    try:
        return parse_model(encoding.decode(data))
    except ModelError as error:
        raise _code_page_error(data, error) or error from None


def _code_page_error(data: bytes, error: ModelError) -> ModelError | None:
    """If `error` may come of reading the file in the wrong code page, one that says so."""
    try:
        western, greek = encoding.decode(data), encoding.decode(data, "cp1253")
    except ValueError:
        return None
    garbled = [
        (Position(line, column), seen, meant)
        for line, (one, other) in enumerate(
            zip(western.split("\n"), greek.split("\n"), strict=True), 1
        )
        for column, (seen, meant) in enumerate(zip(one.partition("#")[0], other, strict=False), 1)
        if seen != meant
    ]
    is_greek = bool(garbled) and _is_readable(greek)
    nearby = [each for each in garbled if each[0].line == error.line and each[1].isalpha()]
    if not (is_greek or nearby):
        return None
    at, seen, meant = (nearby or garbled)[0]
    otherwise = "" if is_greek else f" If “{seen}” is right, the fault is this. {error}"
    return CodePageError(
        at,
        f"The file is not UTF-8, and its encoding is unknown: this is “{seen}” in Windows-1252, "
        f"but “{meant}” in the Greek code page 1253. Save it as UTF-8.{otherwise}",
    )


def _is_readable(text: str) -> bool:
    try:
        reader.read(text)
    except ModelError:
        return False
    return True


def load_model(name: str) -> TypedModel:
    """A built-in model, such as "fitzhugh-nagumo". An unknown name's error lists them all."""
    return TypedModel(built_in_reading(validation.one_of("model", name, BUILT_IN)))


@functools.cache
def built_in_reading(name: str) -> reader.Reading:
    return reader.read(text_of(name))
