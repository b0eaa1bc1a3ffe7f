"""A figure kept on disk, from one start of the server to the next."""

import contextlib
import hashlib
import pickle
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np

import pnsde_core
from pages.reels.reel import Reel

_SOURCES = Path(pnsde_core.__file__).parent, Path(__file__).parents[1]


def kept_in(file: Path, key: str, make: Callable[[], Reel]) -> Reel:
    """It is made anew if `key`, any source file or the numerical libraries have changed."""
    paths = (path for top in _SOURCES for path in top.rglob("*.*") if path.suffix != ".pyc")
    stamps = sorted((str(path), path.stat().st_size, path.stat().st_mtime_ns) for path in paths)
    origin = repr((key, stamps, jax.__version__, np.__version__)).encode()
    with contextlib.suppress(OSError):
        stored = file.read_bytes()
        # The digest covers the contents too, so that a damaged file is never unpickled.
        if stored[:32] == _digest(origin, stored[32:]):
            return pickle.loads(stored[32:])
    reel = make()
    with contextlib.suppress(OSError):
        pickled = pickle.dumps(reel)
        file.write_bytes(_digest(origin, pickled) + pickled)
    return reel


def _digest(origin: bytes, pickled: bytes) -> bytes:
    return hashlib.sha256(origin + pickled).digest()
