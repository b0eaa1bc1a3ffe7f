"""This module decodes the bytes of a model file."""

from collections.abc import Iterator
from typing import NamedTuple

from pnsde_core import encoding
from pnsde_core.language.errors import ModelError, Position
from pnsde_core.language.resolve import reader


def model_text(data: bytes) -> str:
    """Return the text of a model file.

    Bytes that are not Unicode are read as Windows-1252. That garbles a file in the Greek code page:
    π becomes ð. If the model then has a fault that this may explain, the error names the encoding,
    which the text alone would not reveal.
    """
    western = encoding.decode(data)
    try:
        greek = encoding.decode(data, "cp1253")
    except ValueError:
        return western
    differences = list(_differences(western, greek))
    if not differences or not (fault := _fault_in(western)):
        return western
    reads_as_greek = not _fault_in(greek)
    nearby = [each for each in differences if each.at.line == fault.line and each.western.isalpha()]
    if not (reads_as_greek or nearby):
        return western
    first = (nearby or differences)[0]
    reason = (
        f"The file is not UTF-8, and its encoding is unknown: this is “{first.western}” in "
        f"Windows-1252, but “{first.greek}” in the Greek code page 1253. Save it as UTF-8."
    )
    if not reads_as_greek:
        reason += f" If “{first.western}” is right, the fault is this. {fault}"
    raise ModelError(first.at, reason)


class _Difference(NamedTuple):
    at: Position
    western: str
    greek: str


def _differences(western: str, greek: str) -> Iterator[_Difference]:
    """Yield the characters outside comments on which the two decodings differ."""
    lines = zip(western.split("\n"), greek.split("\n"), strict=True)
    for line, (left, right) in enumerate(lines, 1):
        for column, pair in enumerate(zip(left.partition("#")[0], right, strict=False), 1):
            if pair[0] != pair[1]:
                yield _Difference(Position(line, column), *pair)


def _fault_in(text: str) -> ModelError | None:
    try:
        reader.read(text)
    except ModelError as error:
        return error
    return None
