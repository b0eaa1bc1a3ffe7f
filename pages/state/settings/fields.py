"""This module declares a setting, with the codec that reads it from a link and writes it to one.

A link may come from a stranger, so every codec checks what it reads.
"""

import base64
import dataclasses
import math
import zlib
from collections.abc import Callable, Collection
from typing import Any, NamedTuple, TypeVar

from pnsde_core.language.limits import MAX_CHARACTERS
from pnsde_core.language.show.writing import number_text

_Value = TypeVar("_Value")
_MAX_BYTES = 4 * MAX_CHARACTERS  # A character takes up to four bytes in UTF-8.


class Codec(NamedTuple):
    """A codec turns a link's text into a value, and back."""

    read: Callable[[str], Any]  # Raises ValueError, with the reason.
    write: Callable[[Any], str] = str


class Field(NamedTuple):
    """A field is what `setting` declares about one setting."""

    default: Any
    codec: Codec
    per_model: bool


def setting(default: _Value, codec: Codec, *, per_model: bool = False) -> _Value:
    """Declare a setting, as a field of a dataclass.

    A setting that is `per_model` returns to its default when another model is chosen.
    """
    return dataclasses.field(default=default, metadata={Field: Field(default, codec, per_model)})


def fields_of(group: Any) -> dict[str, Field]:
    """Return the settings that a dataclass declares, by name and in their order."""
    return {field.name: field.metadata[Field] for field in dataclasses.fields(group)}


def one_of(choices: Collection[Any]) -> Codec:
    """Return the codec of a value that must be among `choices`."""
    by_text = {str(value): value for value in choices}

    def read(text: str) -> Any:
        if text not in by_text:
            raise ValueError(f"the choices are {', '.join(filter(None, by_text))}")
        return by_text[text]

    return Codec(read)


def number(low: float = -1e300, high: float = 1e300, *, whole: bool = False) -> Codec:
    """Return the codec of a finite number from `low` to `high`."""

    def read(text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not math.isfinite(value) or (whole and not value.is_integer()):
            raise ValueError(f"it is not a {'whole' if whole else 'finite'} number")
        if not low <= value <= high:
            raise ValueError(f"it is outside {low:g} to {high:g}")
        return int(value) if whole else value

    return Codec(read, number_text)


def list_of(item: Codec, max_items: int, *, distinct: bool = True) -> Codec:
    """Return the codec of a tuple, written with commas. If `distinct`, repeats are dropped."""

    def read(text: str) -> tuple[Any, ...]:
        parts = text.split(",") if text else []
        if len(parts) > max_items:
            raise ValueError(f"it lists more than {max_items}")
        return tuple(map(item.read, dict.fromkeys(parts) if distinct else parts))

    return Codec(read, lambda values: ",".join(map(item.write, values)))


def _pack(text: str) -> str:
    packed = zlib.compress(text.encode(errors="replace"), 9)
    return base64.urlsafe_b64encode(packed).decode().rstrip("=")


def _unpack(packed: str) -> str:
    inflater = zlib.decompressobj()
    try:
        data = inflater.decompress(base64.urlsafe_b64decode(packed + "=="), _MAX_BYTES + 1)
        if inflater.eof:
            return data.decode()
    except (ValueError, zlib.error):
        pass
    raise ValueError("it is damaged, cut short or too long")


NAME = Codec(str)
NUMBER = number()
SWITCH = Codec(lambda text: bool(one_of([0, 1]).read(text)), lambda on: str(int(on)))
PACKED_TEXT = Codec(_unpack, _pack)
