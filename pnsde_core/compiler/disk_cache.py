"""This module keeps compiled programs on disk, so that a restart need not compile them again."""

import contextlib
from pathlib import Path

import filelock
import jax
from jax.experimental.compilation_cache import compilation_cache

# This is empirical. A larger cache keeps the programs of more models, and takes more of the disk.
_MAX_BYTES = 64 * 2**20


def keep_programs_in(folder: Path) -> None:
    """Turn on JAX's persistent compilation cache in `folder`, if that can be written to."""
    with contextlib.suppress(OSError):  # With nowhere to write, each start compiles afresh.
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        _remove_unfinished_entries(folder)
        jax.config.update("jax_compilation_cache_max_size", _MAX_BYTES)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        jax.config.update("jax_compilation_cache_dir", str(folder))
        compilation_cache.reset_cache()  # Another thread may have compiled, and found no cache.


def _remove_unfinished_entries(folder: Path) -> None:
    """Delete the entries that an interrupted process left half written.

    JAX writes a program, and then a file with its time of access. A program without that file makes
    every later write fail.
    """
    with filelock.FileLock(folder / ".lockfile", timeout=10):  # The lock that JAX takes.
        for entry in folder.glob("*-cache"):
            if not entry.with_name(entry.name.removesuffix("-cache") + "-atime").exists():
                entry.unlink()
