"""This module draws a lesson's figure in the background, before the student asks for it."""

import threading
from concurrent.futures import ThreadPoolExecutor

from pages.animations.frames import animation_of
from pages.runtime.previews import previews
from pages.state.lesson_files import Lesson

_WORKER = ThreadPoolExecutor(1, "lessons")
_asked: set[object] = set()


def prepare(lesson: Lesson) -> None:
    """Start to fill the caches for this lesson, once, while the student reads the question."""

    def work() -> None:
        if not threading.main_thread().is_alive():  # The queue must not delay the server's exit.
            return
        if lesson.slider:
            animation_of(lesson.slider)
        else:
            previews(experiments)

    experiments = tuple(lesson.experiments)
    if (key := (lesson.slider, experiments)) not in _asked:
        _asked.add(key)
        _WORKER.submit(work)
