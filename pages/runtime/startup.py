"""This module does what the server needs once, as it starts."""

import contextlib
import gc
import sys
import threading
from collections.abc import AsyncIterator

import platformdirs
from starlette.formparsers import MultiPartParser

from pnsde_core import interrupts

# Two threads that import one package can each meet it half done.
IMPORTING = threading.Lock()
# A page hands Python's lock back at every NumPy call and message. While another thread traces a
# model, it would wait the default 5 ms each time to get it again. This interval, in seconds, is
# empirical: a shorter one makes pages more responsive, and spends more time on switching threads.
# Windows waits in whole milliseconds, so there a shorter one would be 0, and threads would spin.
_SWITCH_INTERVAL = 0.001 if sys.platform == "win32" else 0.0005


@contextlib.asynccontextmanager
async def lifespan(app: object) -> AsyncIterator[None]:
    """Set the process up for serving, and begin to prepare the first page."""
    interrupts.end_at_once()  # The web server has just set a handler of its own.
    keep_uploads_in_memory()
    sys.setswitchinterval(_SWITCH_INTERVAL)
    # In the background, so that it overlaps with the first browser loading the page.
    threading.Thread(target=_warm_up, daemon=True).start()
    yield


def keep_uploads_in_memory() -> None:
    """Stop the web server from passing an upload of over 1 MB through a temporary file."""
    MultiPartParser.spool_max_size = sys.maxsize


def _warm_up() -> None:
    """Import the library and draw the first figure, with the garbage collector paused."""
    # Imports make many objects that last, and collecting would only walk them again and again.
    gc.disable()
    try:
        _draw_the_first_figure()
    finally:
        gc.freeze()
        gc.enable()


def _draw_the_first_figure() -> None:
    """Turn on the caches on disk, and fill them with the figure of the page Start."""
    with IMPORTING:
        from pages.animations import frames, start
        from pages.runtime import drawings
        from pages.state.session import OPENING
        from pnsde_core.compiler.disk_cache import keep_programs_in

        # Compiled programs and pickles are executable content, so they go in the user's own folder.
        folder = platformdirs.user_cache_path("pnsde")
        keep_programs_in(folder)
        slider = start.slider_for(drawings.start_settings(OPENING))
        frames.keep_on_disk(slider, folder / "start.pickle")
    frames.animation_of(slider)
