"""One server under a class's load."""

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
    """From a cold server: a class takes the lessons together, or each starts on another."""
    names, rows = list(lesson_files.shelf().lessons), []
    courses = {
        "all lessons, together": [names] * USERS,
        "three each, all over": [(names * 2)[user % len(names) :][:3] for user in range(USERS)],
    }
    for load, taken in courses.items():
        with fresh_server() as server, ThreadPoolExecutor(USERS) as pool:
            with _PeakMemory(server) as memory:
                students = pool.map(_study, [server] * USERS, range(USERS), taken)
                waits = [wait for student in students for wait in student]
            rows.append(_row(load, waits, memory.peak))
    return pd.DataFrame(rows)


def thirty_users() -> pd.DataFrame:
    """From a cold server: three users type each of ten models, and tour the pages with it."""
    rows = []
    with fresh_server() as server, ThreadPoolExecutor(USERS + 1) as pool:
        for turn, load in enumerate(("from cold", "again, with new seeds")):
            with _PeakMemory(server) as memory:
                tours = [pool.submit(_tour, server, user, turn) for user in range(USERS)]
                cached = _revisit(server, lambda: all(each.done() for each in tours))  # noqa: B023
            by_user = np.array([tour.result() for tour in tours])
            rows.append(_row(load, by_user.ravel().tolist(), memory.peak))
            for click, address in enumerate(("model", *TOUR) * (not turn)):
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
    rows = []
    with fresh_server() as server, open_tab(server) as tab:
        for number in range(1, MODELS + 1):
            view = tab.show("trajectories", _own_model(number))
            if number == 1 or number % 25 == 0:
                rows.append({"models": number, "MB": round(server.megabytes), "s": view.seconds})
    return pd.DataFrame(rows)


def _study(server: Server, user: int, names: list[str]) -> list[float]:
    """On each lesson: open it, predict, and open one experiment's full page."""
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


def _own_model(user: int) -> Settings:
    """The equations differ in a literal, so no two users share a compiled program."""
    x = f"user{user}x"
    equations = f"d{x} = (y - {x}^3) dt\ndy = -{1 + user / 100} {x} dt + 0.3 dW\n"
    text = f"{equations}{x}(0) = {user / 100}\ny(0) = 0"
    return Settings().on_model("typed", text)


def _tour(server: Server, user: int, turn: int) -> list[float]:
    time.sleep(PAUSE * user / USERS)
    with open_tab(server) as tab:
        tab.show("model", Settings(seed=turn))
        waits = [_paused(tab.type(text := text_of(TYPED[user % len(TYPED)])))]
        for click, address in enumerate(TOUR):
            # Each looks at Brownian paths of their own.
            seed = 100 * (turn * USERS + user) + click if address == "trajectories" else turn
            waits.append(_paused(tab.show(address, tab.settings.changed(seed=seed))))
            if tab.settings.text != text:
                raise AssertionError(f"User {user} lost their model on {address}.")
    return waits


def _revisit(server: Server, is_over: Callable[[], bool]) -> list[float]:
    waits = []
    with open_tab(server) as tab:
        tab.show("trajectories", Settings())
        while not is_over():
            waits.append(tab.show("trajectories", Settings()).seconds)
            time.sleep(PAUSE / 4)
    return waits


def _paused(view: View) -> float:
    time.sleep(max(0.0, PAUSE - view.seconds))
    return view.seconds


def _row(load: str, waits: list[float], megabytes: float) -> dict[str, object]:
    times = {"median wait (s)": np.median(waits), "worst (s)": max(waits)}
    return {"load": load, "views": len(waits), **times, "peak MB": round(megabytes)}


class _PeakMemory(threading.Thread):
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
