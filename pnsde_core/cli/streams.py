"""This module makes the command's output safe to redirect, to cut short and to close."""

import contextlib
import io
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO


@contextlib.contextmanager
def prepared() -> Iterator[None]:
    """Set up standard output and standard error, and flush them while a failure can be caught."""
    sys.stdout, sys.stderr = _usable(sys.stdout), _usable(sys.stderr)
    try:
        yield
    finally:
        _flush(sys.stdout)
        _flush(sys.stderr)


def _usable(stream: TextIO | None) -> TextIO:
    """Return the stream, set to take any text. A closed one is replaced by the null device."""
    stream = stream or Path(os.devnull).open("w")  # noqa: SIM115
    if isinstance(stream, io.TextIOWrapper):
        # Windows would give a file its local code page, which may have no θ. A terminal keeps its
        # own encoding, and shows an escape for what that lacks.
        encoding = stream.encoding if stream.isatty() else "utf-8"
        stream.reconfigure(encoding=encoding, errors="backslashreplace")
    return stream


def _flush(stream: TextIO) -> None:
    try:
        stream.flush()
    except OSError:
        # Python flushes again as it exits, and would report the same failure in its own words.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        raise
