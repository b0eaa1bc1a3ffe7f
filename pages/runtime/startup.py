"""What the server does once, as it starts."""

import contextlib
import gc
import sys
import threading
from collections.abc import AsyncIterator

import platformdirs
from starlette.formparsers import MultiPartParser

# Two threads that import one package can each meet it half done.
IMPORTING = threading.Lock()


@contextlib.asynccontextmanager
async def lifespan(app: object) -> AsyncIterator[None]:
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
    # Imports make many objects that last, and collecting would only walk them again and again.
    gc.disable()
    try:
        _draw_the_first_figure()
    finally:
        gc.freeze()
        gc.enable()


def _draw_the_first_figure() -> None:
    with IMPORTING:
        from pages.reels import opening, shooting
        from pages.runtime import results
        from pages.state.settings import Settings
        from pnsde_core.compiler.disk_cache import keep_programs_in

        # Compiled programs and pickles are executable content, so they go in the user's own folder.
        folder = platformdirs.user_cache_path("pnsde")
        keep_programs_in(folder)
        slider = opening.slider_for(results.on_start(Settings()))
        shooting.keep_on_disk(slider, folder / "start.pickle")
    shooting.reel_of(slider)
