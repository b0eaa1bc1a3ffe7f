"""This module lets workers, subprocesses and later runs of the tests share compiled programs.

JAX files a program under a hash of its operations, its compiler options and the release of jaxlib,
so a change to any of them is compiled afresh. Tracing and lowering are never skipped.
"""

import os
import tempfile

import jax

from pnsde_core.compiler.disk_cache import replace_damaged_entries

FOLDER_VARIABLE = "JAX_COMPILATION_CACHE_DIR"

# Empirical: it holds several runs of the whole suite. More would keep more stale programs on disk.
# JAX's own bound is no use here, as it reads the whole folder at each write.
_MAX_BYTES = 2**29


def start(config):
    """Switch the cache on for this process and for those that it starts."""
    if not hasattr(config, "workerinput"):  # A worker of xdist inherits the variables.
        os.environ[FOLDER_VARIABLE] = str(_folder(config))
        os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    jax.config.update("jax_compilation_cache_dir", os.environ[FOLDER_VARIABLE])
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    replace_damaged_entries()  # A killed process can leave half a file.


def trim(folder, max_bytes):
    """Remove the oldest programs, until the others fit in `max_bytes`."""
    size = 0
    entries = [(path.stat(), path) for path in folder.iterdir()]
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        size += status.st_size
        if size > max_bytes:
            path.unlink(missing_ok=True)


def _folder(config):
    if not hasattr(config, "cache"):  # With `-p no:cacheprovider`, share within this run only.
        temporary = tempfile.TemporaryDirectory(prefix="pnsde-programs-")
        config.add_cleanup(temporary.cleanup)
        return temporary.name
    folder = config.cache.mkdir("programs")
    trim(folder, _MAX_BYTES)
    return folder
