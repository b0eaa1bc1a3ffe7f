"""This module measures the waits and the memory of one server that a whole class is using."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd

from benchmarks.client import Server, View, fresh_server, open_tab
from pages.state import lesson_files
from pages.state.settings import CONTENDERS, STUDY_PATHS, Settings
from pnsde_core.models.catalogue import text_of

USERS, MODELS = 30, 200
PAUSE = 10.0  # Seconds from one click of a student to the next.
TYPED = (
    "double-well pendulum van-der-pol lorenz stiff logistic cox-ingersoll-ross lotka-volterra "
    "heston oregonator"
).split()
TOUR = (
    "trajectories check trajectories calibration trajectories transition one-step trajectories"
).split()
LARGEST_STUDY = Settings(compare=CONTENDERS, coarsest=4, finest=1024, paths=max(STUDY_PATHS))


def lessons() -> pd.DataFrame:
    """Measure the waits of a class that takes the lessons on a cold server.

    First all take the same lessons together. Then each student starts on a different one.
    """
    names, rows = list(lesson_files.shelf().lessons), []
    plans = {
        "all lessons, together": [names] * USERS,
        "three each, all over": [(names * 2)[user % len(names) :][:3] for user in range(USERS)],
    }
    for load, lessons_by_user in plans.items():
        with fresh_server() as server, ThreadPoolExecutor(USERS) as pool:
            with _PeakMemory(server) as memory:
                students = pool.map(_take_lessons, [server] * USERS, range(USERS), lessons_by_user)
                waits = [wait for student in students for wait in student]
            rows.append(_row(load, waits, memory.peak))
    return pd.DataFrame(rows)


def thirty_users() -> pd.DataFrame:
    """Measure the waits of thirty users who each type a model and tour the pages with it.

    Three users share each of ten models, and the server starts cold. Last, one user is timed while
    another runs the largest study.
    """
    rows = []
    with fresh_server() as server, ThreadPoolExecutor(USERS + 1) as pool:
        for turn, load in enumerate(("from cold", "again, with new seeds")):
            with _PeakMemory(server) as memory:
                tours = [pool.submit(_tour, server, user, turn) for user in range(USERS)]
                cached = _revisit(server, lambda: all(each.done() for each in tours))  # noqa: B023
            by_user = np.array([tour.result() for tour in tours])
            rows.append(_row(load, by_user.ravel().tolist(), memory.peak))
            if turn == 0:
                for click, address in enumerate(("model", *TOUR)):
                    rows.append(_row(f"  {address}", by_user[:, click].tolist(), memory.peak))
            rows.append(_row("  a cached view meanwhile", cached, memory.peak))

        with _PeakMemory(server) as memory, open_tab(server) as tab, open_tab(server) as other:
            tab.show("trajectories", Settings())
            study = pool.submit(other.show, "convergence", LARGEST_STUDY)
            waits: list[float] = []
            while not study.done() and len(waits) < 5000:
                waits.append(tab.show("trajectories", Settings(seed=len(waits) + 1)).seconds)
        rows.append(_row("one user, during the largest study", waits, memory.peak))
        rows.append(_row("the largest study", [study.result().seconds], memory.peak))
    return pd.DataFrame(rows)


def many_models() -> pd.DataFrame:
    """Track the server's memory and a view's time as one user opens many different models."""
    rows = []
    with fresh_server() as server, open_tab(server) as tab:
        for number in range(1, MODELS + 1):
            view = tab.show("trajectories", _distinct_model(number))
            if number == 1 or number % 25 == 0:
                rows.append({"models": number, "MB": round(server.megabytes), "s": view.seconds})
    return pd.DataFrame(rows)


def _take_lessons(server: Server, user: int, names: list[str]) -> list[float]:
    """Take the named lessons as one student, and return the wait after each click.

    On each lesson the student opens it, predicts, and opens one experiment's full page.
    """
    shelf, waits = lesson_files.shelf().lessons, []

    def note(view: View) -> None:
        waits.append(_paused(view))

    time.sleep(PAUSE * user / USERS)
    with open_tab(server) as tab:
        for name in names:
            experiment = shelf[name].experiments[user % len(shelf[name].experiments)]
            note(tab.show("lessons", Settings(lesson=name), has_chart=False))
            note(tab.choose("Your prediction", user))
            note(tab.show(experiment.address, experiment.settings.changed(lesson=name)))
    return waits


def _distinct_model(user: int) -> Settings:
    """Return settings with a model of this user's own.

    The equations differ in a literal, so no two users share a compiled program.
    """
    x = f"user{user}x"
    equations = f"d{x} = (y - {x}^3) dt\ndy = -{1 + user / 100} {x} dt + 0.3 dW\n"
    text = f"{equations}{x}(0) = {user / 100}\ny(0) = 0"
    return Settings().on_model("typed", text)


def _tour(server: Server, user: int, turn: int) -> list[float]:
    """Type a model and visit the pages of `TOUR` as one user, and return each click's wait."""
    time.sleep(PAUSE * user / USERS)
    with open_tab(server) as tab:
        tab.show("model", Settings(seed=turn))
        waits = [_paused(tab.type(text := text_of(TYPED[user % len(TYPED)])))]
        for click, address in enumerate(TOUR):
            # Each user looks at Brownian paths of their own.
            seed = 100 * (turn * USERS + user) + click if address == "trajectories" else turn
            waits.append(_paused(tab.show(address, tab.settings.changed(seed=seed))))
            if tab.settings.modelling.text != text:
                raise AssertionError(f"User {user} lost their model on {address}.")
    return waits


def _revisit(server: Server, is_over: Callable[[], bool]) -> list[float]:
    """Open one cached view again and again until `is_over`, and return the waits."""
    waits = []
    with open_tab(server) as tab:
        tab.show("trajectories", Settings())
        while not is_over():
            waits.append(tab.show("trajectories", Settings()).seconds)
            time.sleep(PAUSE / 4)
    return waits


def _paused(view: View) -> float:
    """Sleep until the student's next click is due, and return how long the view took."""
    time.sleep(max(0.0, PAUSE - view.seconds))
    return view.seconds


def _row(load: str, waits: list[float], megabytes: float) -> dict[str, object]:
    times = {"median wait (s)": np.median(waits), "worst (s)": max(waits)}
    return {"load": load, "views": len(waits), **times, "peak MB": round(megabytes)}


class _PeakMemory(threading.Thread):
    """This context manager samples the server's memory, and keeps the highest value in `peak`."""

    def __init__(self, server: Server) -> None:
        super().__init__()
        self.server, self.peak, self.finished = server, 0.0, threading.Event()

    def run(self) -> None:
        while not self.finished.wait(0.05):
            self.peak = max(self.peak, self.server.megabytes)

    def __enter__(self) -> "_PeakMemory":
        self.start()
        return self

    def __exit__(self, *details: object) -> None:
        self.finished.set()
        self.join()
