"""What the server does once, as it starts."""

import contextlib
import threading
from collections.abc import AsyncIterator
from pathlib import Path

import platformdirs

_DISK_CACHE_BYTES = 64 * 2**20


@contextlib.asynccontextmanager
async def lifespan(app: object) -> AsyncIterator[None]:
    # Compiled programs are executable content, so they go in the user's own cache folder. In the
    # background, so that importing JAX overlaps with the first browser loading the page.
    folder = platformdirs.user_cache_path("pnsde")
    threading.Thread(target=_cache_programs_in, args=(folder,), daemon=True).start()
    yield


def _cache_programs_in(folder: Path) -> None:
    import jax

    with contextlib.suppress(OSError):  # With nowhere to write, each start compiles afresh.
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        jax.config.update("jax_compilation_cache_max_size", _DISK_CACHE_BYTES)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        jax.config.update("jax_compilation_cache_dir", str(folder))
