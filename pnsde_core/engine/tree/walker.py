"""The walker takes many paths through the loop: in threads, and in calls that end often.

Short calls let Python report progress and answer an interrupt.
"""

import concurrent.futures
import functools
import math
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from pnsde_core.compiler.programs import compiled
from pnsde_core.engine.dynamics import Structure
from pnsde_core.engine.hook import Status
from pnsde_core.engine.randomness import slices, thread_count
from pnsde_core.engine.scheme import AdaptiveScheme
from pnsde_core.engine.tree import loop
from pnsde_core.engine.tree.controller import Controller
from pnsde_core.engine.tree.cursor import Layout, Segment
from pnsde_core.engine.tree.nodes import MOST_KNOWN, Forest
from pnsde_core.engine.tree.path import Path, RowFormat, row_format
from pnsde_core.models.sde import SDE, Functions

# These are empirical, and change no result. Longer calls and larger windows or chunks spend less
# time in Python, but take more memory, and answer an interrupt later.
_SECONDS_IN_CALL, _SECONDS_BETWEEN_REPORTS = 0.05, 0.2
_FIRST_TRIES = 2**15  # Before any call is timed. It is divided by the square of the dimension.
_NUMBERS_IN_WINDOW, _NUMBERS_IN_CHUNK = 2**16, 2**21
_FEWEST_ROWS, _MOST_ROWS = 16, 1024  # Of a window.
_TABLE_ROWS = 16 * MOST_KNOWN
_CHUNKS_FOR_THREAD = 2  # With more than one, a thread that is done early can help another.


class Walk(NamedTuple):
    """A walk says which of the forest's paths to solve, and how."""

    scheme: AdaptiveScheme
    paths: Int[np.ndarray, " paths"]
    x0: Float[np.ndarray, "paths d"]
    controller: Controller  # It has a row for each of the paths.
    shallowest: int = 0  # No step is longer than a node at this level.

    def select(self, rows: slice) -> "Walk":
        paths, x0, controller = select((self.paths, self.x0, self.controller), rows)
        return self._replace(paths=paths, x0=x0, controller=controller)


class Walked(NamedTuple):
    """This is the result of a walk."""

    reported: Path  # At each root's end, (paths, roots + 1, …). It is NaN once a path is lost.
    last: Path  # After the last step, (paths, …).


def select(arrays: Any, rows: Any) -> Any:
    """Return these rows of each array in a pytree."""
    return jax.tree.map(lambda array: array[rows], arrays)


class Walker:
    """A walker solves a model on a forest's Brownian paths, with steps inside `segments`.

    A path ends if its size passes `bound`, or once it has taken `budget` steps. `seconds` adds up
    the time that the walks took, without compiling.
    """

    def __init__(
        self,
        model: SDE,
        forest: Forest,
        segments: Int[np.ndarray, " segments"],
        bound: float,
        budget: int,
        threads: int | None = None,
    ) -> None:
        self.model, self.forest, self.segments = model, forest, segments
        self.seconds, self._threads = 0.0, threads or thread_count()
        self._structure = Structure.of(model).plain
        self._levels = forest.levels_of(segments)
        self._roots = (segments >> self._levels) - forest.roots  # That each segment lies in.
        layout = Layout(model.t0, model.t1, forest.roots, len(segments), forest.known_levels)
        self._constants = loop.Constants(model.params, layout, bound, budget)
        self._compiled: set[AdaptiveScheme] = set()
        self._tries = _FIRST_TRIES // model.dimension**2 + 1

    def run(
        self, walk: Walk, progress: Callable[[float], object] | None = None, *, draws: bool = False
    ) -> Walked:
        """Walk the paths to their ends. With `draws`, each carries a draw of its error.

        `progress` is called in the caller's thread, with the number of paths done.
        """
        form, count, roots = self._format(walk.scheme), len(walk.paths), self.forest.roots
        reported = np.full((count, roots + 1, form.width), np.nan)
        reported[:, 0] = form.first_rows(self.model.t0, walk.x0)
        last, done = np.empty((count, form.width)), np.zeros(count)
        ends_root = np.diff(self._roots, append=roots) > 0
        constants, stopped = self._constants._replace(draws_error=draws), threading.Event()

        def fill(chunk: slice) -> None:
            for rows, reached in self._calls(walk.select(chunk), constants):
                if stopped.is_set():
                    return
                path, segment = np.divmod(form.positions(rows), len(self.segments))
                kept = ends_root[segment] & (form.unpack(rows).status == Status.FINE)
                reported[chunk][path[kept], self._roots[segment[kept]] + 1] = rows[kept]
                is_latest = np.diff(path, append=-1) != 0
                last[chunk][path[is_latest]] = rows[is_latest]
                done[chunk.start] = reached / len(self.segments)

        self._compile(walk)
        pool, began = concurrent.futures.ThreadPoolExecutor(self._threads), time.perf_counter()
        try:
            for job in [pool.submit(fill, chunk) for chunk in self._chunks(count)]:
                while concurrent.futures.wait([job], _SECONDS_BETWEEN_REPORTS).not_done:
                    if progress:
                        progress(float(done.sum()))
                job.result()
        finally:
            stopped.set()
            pool.shutdown(cancel_futures=True)
        self.seconds += time.perf_counter() - began
        if self.model.events:  # A stopped path keeps its last state.
            stopped_at, t = form.unpack(last).state["stopped_at"], form.unpack(reported).t
            path, later = np.nonzero(np.isnan(t) & np.isfinite(stopped_at)[:, None])
            reported[path, later] = last[path]
        return Walked(form.unpack(reported), form.unpack(last))

    def blank(self, scheme: AdaptiveScheme, paths: int) -> Walked:
        """Return zeros in the shape of a walk's result."""
        form = self._format(scheme)
        shapes = (paths, self.forest.roots + 1, form.width), (paths, form.width)
        return Walked(*(form.unpack(np.zeros(shape)) for shape in shapes))

    def every_step(self, walk: Walk) -> Path:
        """Return a single path at its start and after each of its steps."""
        form, calls = self._format(walk.scheme), self._calls_for_every_step(walk)
        rows = [form.first_rows(self.model.t0, walk.x0), *(rows for rows, _ in calls)]
        return form.unpack(np.concatenate(rows))

    def firings(self, walk: Walk) -> Iterator[tuple[np.ndarray, Path]]:
        """Yield each chunk's rows, with their paths. They include each step that fired an event."""
        form, constants = self._format(walk.scheme), self._constants._replace(keeps_firings=True)
        for chunk in self._chunks(len(walk.paths)):
            rows = np.concatenate([rows for rows, _ in self._calls(walk.select(chunk), constants)])
            yield walk.paths[chunk][form.positions(rows) // len(self.segments)], form.unpack(rows)

    def leaves(
        self, walk: Walk, roots: int, report: Callable[[], object]
    ) -> Int[np.ndarray, " leaves"]:
        """Return the nodes that a single path takes as its steps, in its first `roots` roots."""
        form, parts, began = self._format(walk.scheme), [], time.perf_counter()
        for rows, reached in self._calls_for_every_step(walk):
            report()
            is_wanted = self._roots[form.positions(rows)] < roots
            parts.append(form.unpack(rows).level[is_wanted].astype(np.int64))
            if reached >= np.searchsorted(self._roots, roots):
                break
        self.seconds += time.perf_counter() - began
        return self.forest.end_to_end(np.concatenate(parts))

    def within(
        self,
        walk: Walk,
        segments: Int[np.ndarray, " segments"],
        budget: int,
        report: Callable[[], object],
    ) -> Walked:
        """Walk a single path through segments of its own, which may end before the last root."""
        alone = Walker(self.model, self.forest, segments, self._constants.bound, budget, threads=1)
        alone._compiled, alone._tries = self._compiled, self._tries
        walked = alone.run(walk, lambda done: report())
        self.seconds += alone.seconds
        return walked

    def _format(self, scheme: AdaptiveScheme) -> RowFormat:
        return row_format(scheme, self._structure.functions)

    def _chunks(self, paths: int) -> Iterator[slice]:
        """Divide the paths among the threads, in chunks whose noise takes little memory."""
        known = 2 * self.forest.roots << self.forest.known_levels
        most = _NUMBERS_IN_CHUNK // (max(len(self.segments), known) * self.model.noises) or 1
        return slices(0, paths, min(most, math.ceil(paths / (_CHUNKS_FOR_THREAD * self._threads))))

    def _compile(self, walk: Walk) -> None:
        """Compile by a call that tries no step. Otherwise each thread would do it, on the clock."""
        if walk.scheme not in self._compiled:
            noise = np.zeros((1, len(self.segments), 2, self.model.noises))
            window = self._window(walk, 0, noise, None)._replace(tries=0)
            self._call(walk.scheme, self._constants, window, None)
            self._compiled.add(walk.scheme)

    def _call(
        self,
        scheme: AdaptiveScheme,
        constants: loop.Constants,
        window: loop.Window,
        carry: loop.Carry | None,
    ) -> Any:
        carry = carry or _first_carry(scheme, self._structure.functions)
        return compiled(loop.run, self._structure, scheme, kernel=True)(constants, window, carry)

    def _calls_for_every_step(self, walk: Walk) -> Iterator[tuple[np.ndarray, int]]:
        return self._calls(walk, self._constants._replace(keeps_all=True))

    def _calls(self, walk: Walk, constants: loop.Constants) -> Iterator[tuple[np.ndarray, int]]:
        """Call the loop until the queue is done. Yield each call's rows and final position."""
        forest = self.forest.select(walk.paths)
        constants = constants._replace(shallowest=walk.shallowest)
        noise = np.stack(forest.at(self.segments), axis=2)
        table = forest.table() if forest.known_levels else None
        carry, position = None, 0
        while position < len(walk.paths) * len(self.segments):
            window, began = self._window(walk, position, noise, table), time.perf_counter()
            carry, rows, counts, _ = self._call(walk.scheme, constants, window, carry)
            written, tries, position = np.asarray(counts).tolist()
            # The clock only cuts the work into calls, and changes no result.
            pace = (time.perf_counter() - began) / tries
            self._tries = max(self._tries // 2, int(_SECONDS_IN_CALL / pace), 1)
            yield np.asarray(rows)[:written], position

    def _window(
        self,
        walk: Walk,
        first: int,
        noise: Float[np.ndarray, "paths segments 2 m"],
        table: Float[np.ndarray, "paths roots nodes 2 m"] | None,
    ) -> loop.Window:
        """Return the window that begins at the queue position `first`."""
        rows = _NUMBERS_IN_WINDOW // self._format(walk.scheme).width
        queue = first + np.arange(min(max(rows, _FEWEST_ROWS), _MOST_ROWS))
        is_real = queue < noise.shape[0] * noise.shape[1]
        path, segment = np.divmod(np.where(is_real, queue, first), len(self.segments))
        starts, known = np.zeros_like(queue), _empty_table(self.model.noises)
        if table is not None:
            trees, each = path * self.forest.roots + self._roots[segment], table.shape[2]
            starts = (trees - trees[0]) * each
            is_real &= starts + each <= _TABLE_ROWS
            known = table.reshape(-1, *table.shape[3:])[trees[0] * each :][:_TABLE_ROWS]
            known = np.pad(known, ((0, _TABLE_ROWS - len(known)), (0, 0), (0, 0)))
        nodes, levels = self.segments[segment], self._levels[segment]
        keys = self.forest.keys[walk.paths[path]]
        segments = Segment(nodes, levels, noise[path, segment], keys, starts)
        controllers, x0 = select((walk.controller, walk.x0), path)
        return loop.Window(segments, controllers, x0, known, first, int(is_real.sum()), self._tries)


# These two are handed to JAX once, and not with each call.
@functools.lru_cache(maxsize=16)
def _first_carry(scheme: AdaptiveScheme, model: Functions) -> loop.Carry:
    return jax.device_put(loop.Carry.first(scheme, model))


@functools.lru_cache(maxsize=8)
def _empty_table(noises: int) -> Any:
    return jax.device_put(np.zeros((_TABLE_ROWS, 2, noises)))
