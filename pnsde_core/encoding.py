"""Text files as people save them."""

import codecs
import os
import re
from pathlib import Path

# UTF-32 comes first, as its little-endian mark starts with UTF-16's.
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8-sig": (codecs.BOM_UTF8,),
}


def decode(data: bytes, code_page: str = "cp1252") -> str:
    """Decode UTF-8, UTF-16, UTF-32 or else the code page, and end every line with a line feed."""
    try:
        text = data.decode(_encoding(data), errors="surrogateescape")
        # A byte that is no UTF-8 is of that page, whether the whole file is or just a pasted part.
        text = re.sub(
            "[\udc80-\udcff]", lambda b: bytes([ord(b[0]) & 0xFF]).decode(code_page), text
        )
    except UnicodeDecodeError:
        raise ValueError(
            "The file is not plain text in a known encoding. Save it as UTF-8."
        ) from None
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(
            f"The file is not plain text: line {line} has a NUL byte. Save it as UTF-8."
        )
    return unix_lines(text.removesuffix("\x1a"))  # DOS ends a file with Ctrl-Z.


def read_text(path: str | os.PathLike[str], *, max_characters: int) -> str:
    return decode(read_bytes(path, max_characters=max_characters))


def read_bytes(path: str | os.PathLike[str], *, max_characters: int) -> bytes:
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"Expected the path of a file; got {path!r}.")
    max_bytes = 4 * max_characters + 4
    try:
        with Path(path).open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    if len(data) > max_bytes:
        raise ValueError(
            f"{path} is longer than the limit of {max_characters:,} characters. "
            "Check that it is the right file."
        )
    return data


def unix_lines(text: str) -> str:
    return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for encoding, marks in _MARKS.items():
        if data.startswith(marks):
            return encoding
    if data.count(0) > len(data) / 5:
        # With no mark, the zero bytes of UTF-16's ASCII characters give away its byte order.
        return "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    return "utf-8"
