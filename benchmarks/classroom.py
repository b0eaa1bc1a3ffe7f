"""One server under a class's load."""

import re
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd

from benchmarks.client import Server, View, fresh_server, open_tab
from pages.state import lesson_files
from pages.state.settings import CONTENDERS, STUDY_PATHS, Settings

USERS, ROUNDS, MODELS = 30, 5, 200
PAUSE = 10.0  # Seconds from one click of a student to the next.
TOUR = ("trajectories", "trajectories", "calibration", "trajectories", "transition", "one-step")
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
    """Each user has a typed model of their own, and clicks on with no pause."""
    rows = []
    with fresh_server() as server, ThreadPoolExecutor(USERS + 1) as pool:
        for turn in range(ROUNDS):
            with _PeakMemory(server) as memory:
                tours = [pool.submit(_tour, server, user, turn) for user in range(USERS)]
                waits = [view.seconds for tour in tours for view in tour.result()]
            rows.append(_row(f"round {turn + 1}", waits, memory.peak))

        with _PeakMemory(server) as memory, open_tab(server) as tab, open_tab(server) as other:
            tab.show("trajectories", Settings())
            study = pool.submit(other.show, "convergence", LARGEST_STUDY)
            waits = []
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
        waits.append(view.seconds)
        time.sleep(max(0.0, PAUSE - view.seconds))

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


def _tour(server: Server, user: int, turn: int) -> list[View]:
    views = []
    with open_tab(server) as tab:
        for click, address in enumerate(TOUR):
            settings = _own_model(user).changed(seed=turn, eta=1 + click, stage="posterior")
            views.append(tab.show(address, settings))
            if set(re.findall(r"user(\d+)x", views[-1].charts)) != {str(user)}:
                raise AssertionError(f"User {user} saw another's model on {address}.")
    return views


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
