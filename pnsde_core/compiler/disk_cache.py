"""This module keeps compiled programs on disk, so that a restart need not compile them again."""

import contextlib
from pathlib import Path
from typing import Any

import filelock
import jax
from jax._src import compilation_cache

# This is empirical. A larger cache keeps the programs of more models, and takes more of the disk.
_MAX_BYTES = 64 * 2**20

_read = compilation_cache.get_executable_and_time


def keep_programs_in(folder: Path) -> None:
    """Turn on JAX's persistent compilation cache in `folder`, if that can be written to."""
    with contextlib.suppress(OSError):  # With nowhere to write, each start compiles afresh.
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        _remove_unfinished_entries(folder)
        replace_damaged_entries()
        jax.config.update("jax_compilation_cache_max_size", _MAX_BYTES)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        jax.config.update("jax_compilation_cache_dir", str(folder))
        compilation_cache.reset_cache()  # Another thread may have compiled, and found no cache.


def replace_damaged_entries() -> None:
    """Make JAX compile and store a program afresh if its entry cannot be read.

    By itself it never overwrites an entry, so it would warn and compile at every start.
    """
    compilation_cache.get_executable_and_time = _read_or_discard


def _read_or_discard(cache_key: str, *arguments: Any, **options: Any) -> tuple[Any, int | None]:
    try:
        return _read(cache_key, *arguments, **options)
    except filelock.Timeout:  # The folder is busy, and the entry may be sound.
        raise
    except Exception:  # The decompressors' and XLA's errors have no common base.
        folder = Path(jax.config.values["jax_compilation_cache_dir"])
        with _lock(folder):
            (folder / f"{cache_key}-cache").unlink(missing_ok=True)
        return None, None


def _remove_unfinished_entries(folder: Path) -> None:
    """Delete the entries that an interrupted process left half written.

    JAX writes a program, and then a file with its time of access. A program without that file makes
    every later write fail.
    """
    with _lock(folder):
        for entry in folder.glob("*-cache"):
            if not entry.with_name(entry.name.removesuffix("-cache") + "-atime").exists():
                entry.unlink()


def _lock(folder: Path) -> filelock.BaseFileLock:
    """Return the lock that JAX takes to read or change the folder."""
    return filelock.FileLock(folder / ".lockfile", timeout=10)
