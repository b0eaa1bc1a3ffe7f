"""Compiled programs kept on disk, from one start to the next."""

import contextlib
from pathlib import Path

import filelock
import jax
from jax.experimental.compilation_cache import compilation_cache

_MAX_BYTES = 64 * 2**20


def keep_programs_in(folder: Path) -> None:
    with contextlib.suppress(OSError):  # With nowhere to write, each start compiles afresh.
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        _remove_unfinished_entries(folder)
        jax.config.update("jax_compilation_cache_max_size", _MAX_BYTES)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        jax.config.update("jax_compilation_cache_dir", str(folder))
        compilation_cache.reset_cache()  # Another thread may have compiled, and found no cache.


def _remove_unfinished_entries(folder: Path) -> None:
    """JAX writes a program and then its time. One without a time makes every later write fail."""
    with filelock.FileLock(folder / ".lockfile", timeout=10):  # The lock that JAX takes.
        for entry in folder.glob("*-cache"):
            if not entry.with_name(entry.name.removesuffix("-cache") + "-atime").exists():
                entry.unlink()
