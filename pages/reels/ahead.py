"""Figures that are worked out before they are asked for."""

import threading
from concurrent.futures import ThreadPoolExecutor

from pages.reels.shooting import reel_of
from pages.runtime.previews import previews
from pages.state.lesson_files import Lesson

_WORKER = ThreadPoolExecutor(1, "lessons")
_asked: set[object] = set()


def prepare(lesson: Lesson) -> None:
    """Once, in the background, while the student still reads the question."""

    def work() -> None:
        if not threading.main_thread().is_alive():  # Or the queue would hold up the server's exit.
            return
        if lesson.slider:
            reel_of(lesson.slider)
        else:
            previews(experiments)

    experiments = tuple(lesson.experiments)
    if (key := (lesson.slider, experiments)) not in _asked:
        _asked.add(key)
        _WORKER.submit(work)
