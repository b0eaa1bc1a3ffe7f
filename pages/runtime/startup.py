"""What the server does once, as it starts."""

import contextlib
import sys
import threading
from collections.abc import AsyncIterator
from pathlib import Path

import filelock
import platformdirs
from starlette.formparsers import MultiPartParser

_DISK_CACHE_BYTES = 64 * 2**20


@contextlib.asynccontextmanager
async def lifespan(app: object) -> AsyncIterator[None]:
    # Plotly uses pandas and NumPy as soon as it sees them, even half-imported by another thread.
    import pandas  # noqa: F401

    keep_uploads_in_memory()
    # A page hands Python's lock back at every NumPy call and message. While another thread traces a
    # model, it would wait 5 ms each time to get it again.
    sys.setswitchinterval(0.0005)
    # In the background, so that it overlaps with the first browser loading the page.
    threading.Thread(target=_warm_up, daemon=True).start()
    yield


def keep_uploads_in_memory() -> None:
    """Past 1 MB, the web server would pass an upload through a temporary file."""
    MultiPartParser.spool_max_size = sys.maxsize


def _warm_up() -> None:
    """Import the library, and compile what the first chart needs."""
    # Compiled programs are executable content, so they go in the user's own cache folder.
    _cache_programs_in(platformdirs.user_cache_path("pnsde"))

    from pages.runtime import results
    from pages.state.settings import Settings

    for settings in results.story(Settings()):
        results.own_band(settings, many=False)


def _cache_programs_in(folder: Path) -> None:
    import jax

    with contextlib.suppress(OSError):  # With nowhere to write, each start compiles afresh.
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        remove_unfinished_entries(folder)
        jax.config.update("jax_compilation_cache_max_size", _DISK_CACHE_BYTES)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        jax.config.update("jax_compilation_cache_dir", str(folder))


def remove_unfinished_entries(folder: Path) -> None:
    """JAX writes a program and then its time. One without a time makes every later write fail."""
    with filelock.FileLock(folder / ".lockfile", timeout=10):  # The lock that JAX takes.
        for entry in folder.glob("*-cache"):
            if not entry.with_name(entry.name.removesuffix("-cache") + "-atime").exists():
                entry.unlink()
