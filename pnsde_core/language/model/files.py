"""A model file's bytes as text."""

from collections.abc import Iterator

from pnsde_core import encoding
from pnsde_core.language.errors import ModelError, Position
from pnsde_core.language.resolve import reader


def model_text(data: bytes) -> str:
    """Refuses a text whose fault may lie in its code page, which the text alone would not show."""
    western = encoding.decode(data)
    try:
        greek = encoding.decode(data, "cp1253")
    except ValueError:
        return western
    garbled = list(_differences(western, greek))
    if not garbled or not (fault := _fault_in(western)):
        return western
    is_greek = not _fault_in(greek)
    nearby = [
        (at, seen, meant) for at, seen, meant in garbled if at.line == fault.line and seen.isalpha()
    ]
    if not (is_greek or nearby):
        return western
    at, seen, meant = (nearby or garbled)[0]
    otherwise = "" if is_greek else f" If “{seen}” is right, the fault is this. {fault}"
    raise ModelError(
        at,
        f"The file is not UTF-8, and its encoding is unknown: this is “{seen}” in Windows-1252, "
        f"but “{meant}” in the Greek code page 1253. Save it as UTF-8.{otherwise}",
    )


def _differences(one: str, other: str) -> Iterator[tuple[Position, str, str]]:
    """Outside comments."""
    for line, (left, right) in enumerate(zip(one.split("\n"), other.split("\n"), strict=True), 1):
        for column, pair in enumerate(zip(left.partition("#")[0], right, strict=False), 1):
            if pair[0] != pair[1]:
                yield Position(line, column), *pair


def _fault_in(text: str) -> ModelError | None:
    try:
        reader.read(text)
    except ModelError as error:
        return error
    return None
