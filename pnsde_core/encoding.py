"""This module reads text files in the encodings and line endings that people save them in."""

import codecs
import os
import re
from pathlib import Path

# UTF-32 comes first, as its little-endian byte-order mark starts with UTF-16's.
_BYTE_ORDER_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8-sig": (codecs.BOM_UTF8,),
}
# A file with no mark is taken as UTF-16 if more than this share of its bytes are zero. The share is
# empirical: a lower one takes damaged UTF-8 for UTF-16, and a higher one misses UTF-16 with little
# ASCII.
_UTF16_ZERO_SHARE = 0.2


def decode(data: bytes, code_page: str = "cp1252") -> str:
    """Decode UTF-8, UTF-16, UTF-32 or else the code page, and end every line with a line feed."""
    try:
        text = data.decode(_encoding(data), errors="surrogateescape")
        # Stray bytes are decoded one by one, as only a pasted part may be in the code page.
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
    """Read and decode a text file, as `read_bytes` and `decode` do."""
    return decode(read_bytes(path, max_characters=max_characters))


def read_bytes(path: str | os.PathLike[str], *, max_characters: int) -> bytes:
    """Read a file, and refuse one that is too large to hold `max_characters` in any encoding."""
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"Expected the path of a file; got {path!r}.")
    max_bytes = 4 * max_characters + 4  # UTF-32, with its byte-order mark.
    data = first_bytes(path, max_bytes + 1)
    if len(data) > max_bytes:
        raise ValueError(
            f"{path} is longer than the limit of {max_characters:,} characters. "
            "Check that it is the right file."
        )
    return data


def first_bytes(path: str | os.PathLike[str], count: int) -> bytes:
    """Read at most `count` bytes of a file. Raise `ValueError` if it cannot be read."""
    try:
        with Path(path).open("rb") as file:
            return file.read(count)
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


def unix_lines(text: str) -> str:
    """Return the text without a byte-order mark, and with a line feed at the end of each line."""
    return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for encoding, marks in _BYTE_ORDER_MARKS.items():
        if data.startswith(marks):
            return encoding
    if data.count(0) > _UTF16_ZERO_SHARE * len(data):
        # With no mark, the zero bytes of UTF-16's ASCII characters give away its byte order.
        return "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    return "utf-8"
