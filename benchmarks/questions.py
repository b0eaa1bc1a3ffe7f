"""This module measures `ask`: its intervals, its time, and diffrax's time for the same answer."""

import functools
import math
import multiprocessing
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy.special import ndtr, zeta

import pnsde_core as pn
from benchmarks.timing import median_seconds, seconds
from pnsde_core.models.catalogue import BUILT_IN
from pnsde_core.questions.suggestions import suggestions
from tests.questions.closed_forms import KNOWN

_SEEDS, _THREADS = 200, 2
_ACCURACY = 0.002
# Testing only at the ends of steps acts as if the level were this many √h further off (Siegmund).
_SHIFT = -zeta(0.5) / math.sqrt(2 * math.pi)


def coverage() -> pd.DataFrame:
    """Ask each question with many seeds, and count the intervals that hold its closed form."""
    rows = []
    for name, (model, question, exact, accuracy) in KNOWN.items():
        ask = functools.partial(
            pn.ask, model, question, accuracy=accuracy, progress=lambda *_: None
        )
        with warnings.catch_warnings(action="ignore"):
            answers = [ask(seed=seed) for seed in range(_SEEDS)]
        values = np.array([each.value for each in answers])
        rows.append(
            {"name": name, "exact": f"{exact:.4f}", "accuracy": accuracy}
            | {"covered %": 100 * np.mean([each.lower <= exact <= each.upper for each in answers])}
            | {"mean": f"{values.mean():.4f}", "its error": values.std() / math.sqrt(_SEEDS)}
            | {"steps": np.mean([each.steps / len(each.samples) for each in answers])}
        )
    return pd.DataFrame(rows)


def against_diffrax() -> pd.DataFrame:
    """Time the chance that a Brownian motion reaches 1, to ± 0.002 with the bias included.

    diffrax's bias is known, and its least work gives half of the error to that. Those paths would
    take many minutes, so a part of them is timed, in the best of several batch sizes.
    """
    model, question, exact, _ = KNOWN["passage"]
    own = functools.partial(pn.ask, model, question, accuracy=_ACCURACY, progress=lambda *_: None)
    first, answer = seconds(own), own()
    slope = 2 * math.exp(-0.5) / math.sqrt(2 * math.pi)  # Of the chance, against the level.
    steps = round((2 * slope * _SHIFT / _ACCURACY) ** 2)
    paths = round(exact * (1 - exact) * (2 * 1.96 / _ACCURACY) ** 2)
    runs = {size: _diffrax_run(steps, size, max(size, 32)) for size in (1, 32, 256)}
    times = median_seconds({0: own, **runs}, rounds=3)
    theirs = paths * min(times[size] / (_THREADS * max(size, 32)) for size in runs)
    coarse = _diffrax_run(64, 256, 2**17)()
    return pd.DataFrame(
        [
            {"answer": answer.sentence, "first s": first, "s": times[0]}
            | {"its steps": steps, "its paths": paths, "its s": theirs, "speed": theirs / times[0]}
            | {"it finds at 64 steps": coarse, "predicted": 2 * ndtr(-1 - _SHIFT / 8)}
        ]
    )


def _diffrax_run(steps: int, batch_size: int, paths_in_thread: int) -> Callable[[], float]:
    """Return a function that gives the share of paths that Euler's steps, here exact, see cross."""

    def crosses(key: jax.Array) -> jax.Array:
        noise = diffrax.ControlTerm(lambda t, y, _: 1.0, diffrax.UnsafeBrownianPath((), key))
        solution = diffrax.diffeqsolve(
            noise,
            diffrax.Euler(),
            0.0,
            1.0,
            1 / steps,
            jnp.zeros(()),
            event=diffrax.Event(lambda t, y, args, **_: y > 1),
            adjoint=diffrax.ForwardMode(),
            max_steps=None,
            throw=False,
        )
        return solution.event_mask

    size = batch_size if batch_size > 1 else None
    program = jax.jit(lambda keys: jax.lax.map(crosses, keys, batch_size=size).mean())
    keys = list(jax.random.split(jax.random.key(0), (_THREADS, paths_in_thread)))

    def run() -> float:
        with ThreadPoolExecutor(_THREADS) as pool:
            return float(np.mean(list(pool.map(lambda own: float(program(own)), keys))))

    return run


def offered() -> pd.DataFrame:
    """Time each question that the page offers for a built-in model, each model in a new process."""
    with ProcessPoolExecutor(
        1, multiprocessing.get_context("spawn"), max_tasks_per_child=1
    ) as pool:
        return pd.concat(pool.map(_time_offers, BUILT_IN))


def _time_offers(name: str) -> pd.DataFrame:
    model, rows = pn.load_model(name), []
    for offer in suggestions(model):
        times: list[float] = []
        began = time.perf_counter()
        answer = pn.ask(
            model,
            offer.question,
            accuracy=offer.accuracy,
            progress=lambda *_, times=times: times.append(time.perf_counter()),
        )
        rows.append(
            {"model": name, "question": offer.question, "answer": answer.sentence}
            | {"first s": times[0] - began, "s": times[-1] - began, "passed": answer.passed}
        )
    return pd.DataFrame(rows)
