"""This module keeps an animation on disk, from one start of the server to the next."""

import contextlib
import hashlib
import pickle
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np

import pnsde_core
from pages.player.animation import Animation

_SOURCES = Path(pnsde_core.__file__).parent, Path(__file__).parents[1]
_DIGEST_BYTES = hashlib.sha256().digest_size


def kept_in(file: Path, key: str, make: Callable[[], Animation]) -> Animation:
    """Return the animation in `file`, or else make it and store it there.

    It is made anew if `key`, any source file or the numerical libraries have changed.
    """
    paths = (path for top in _SOURCES for path in top.rglob("*.*") if path.suffix != ".pyc")
    stamps = sorted((str(path), path.stat().st_size, path.stat().st_mtime_ns) for path in paths)
    origin = repr((key, stamps, jax.__version__, np.__version__)).encode()
    with contextlib.suppress(OSError):
        stored = file.read_bytes()
        digest, pickled = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
        # The digest covers the contents too, so that a damaged file is never unpickled.
        if digest == _digest(origin, pickled):
            return pickle.loads(pickled)
    animation = make()
    with contextlib.suppress(OSError):
        pickled = pickle.dumps(animation)
        file.write_bytes(_digest(origin, pickled) + pickled)
    return animation


def _digest(origin: bytes, pickled: bytes) -> bytes:
    return hashlib.sha256(origin + pickled).digest()
