"""Walk many paths through their trees: in threads, and in calls short enough to interrupt."""

import concurrent.futures
import functools
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from pnsde_core.compiler.programs import compiled
from pnsde_core.engine.dynamics import Structure
from pnsde_core.engine.randomness import slices, thread_count
from pnsde_core.engine.scheme import AdaptiveScheme
from pnsde_core.engine.tree import walk
from pnsde_core.engine.tree.nodes import DEEPEST, MOST_KNOWN, Forest
from pnsde_core.engine.tree.walk import Path, WalkSettings
from pnsde_core.models.sde import SDE

_SECONDS_IN_CALL = 0.05
_FIRST_TRIES = 2**15  # Over the square of the number of coordinates.
_NUMBERS_IN_WINDOW, _NUMBERS_IN_CHUNK = 2**16, 2**21
_TABLE_ROWS = 16 * MOST_KNOWN
_CHUNKS_FOR_THREAD = 2


class Walked(NamedTuple):
    reported: Path  # (paths, roots + 1, …); NaN from where a path ended early.
    last: Path  # (paths, …)


@functools.lru_cache(maxsize=8)
def _blanks(d: int, m: int) -> tuple[walk.Carry, Any]:
    """Handed to JAX once, and not with each call."""
    return jax.device_put((walk.start(d, m), np.zeros((_TABLE_ROWS, 2, m))))


class Walker:
    def __init__(
        self,
        model: SDE,
        forest: Forest,
        stems: Int[np.ndarray, " stems"],
        bound: float,
        budget: int,
        threads: int | None = None,
    ) -> None:
        self.model, self.forest, self.stems = model, forest, stems
        self.seconds, self._threads = 0.0, threads or thread_count()
        self._structure = Structure.of(model).plain
        self._levels = forest.levels_of(stems)
        self._roots = (stems >> self._levels) - forest.roots
        sizes = forest.roots, len(stems), forest.known_levels, budget
        self._constants = walk.Constants(
            model.params, model.t0, model.t1, bound, *sizes, draws=False, keeps_all=False
        )
        self._width = walk.row_length(model.dimension)
        self._rows = int(np.clip(_NUMBERS_IN_WINDOW // self._width, 16, 1024))
        self._start, self._no_table = _blanks(model.dimension, model.noises)
        self._compiled: set[AdaptiveScheme] = set()
        self._tries = _FIRST_TRIES // model.dimension**2 + 1

    def run(
        self,
        scheme: AdaptiveScheme,
        paths: Int[np.ndarray, " paths"],
        orders: WalkSettings,
        draws: bool,
        progress: Callable[[float], object],
    ) -> Walked:
        """`orders` has a row for each of `paths`.

        `progress` is called in the caller's thread, with the number of paths done.
        """
        d, roots, stems = self.model.dimension, self.forest.roots, len(self.stems)
        reported = np.full((len(paths), roots + 1, self._width), np.nan)
        last, done = np.empty((len(paths), self._width)), np.zeros(len(paths))
        reported[:, 0] = walk.first_rows(self.model.t0, orders.x0)
        ends_root = np.diff(self._roots, append=roots) > 0
        constants, stopped = self._constants._replace(draws=draws), threading.Event()

        def fill(chunk: slice) -> None:
            own = WalkSettings(*(field[chunk] for field in orders))
            for rows, reached in self._calls(scheme, constants, paths[chunk], own):
                if stopped.is_set():
                    return
                queued, fields = walk.unpacked(rows, d)
                path, stem = np.divmod(queued.astype(int), stems)
                kept = ends_root[stem] & (fields.status == walk.Status.FINE)
                reported[chunk][path[kept], self._roots[stem[kept]] + 1] = rows[kept]
                is_latest = np.diff(path, append=-1) != 0
                last[chunk][path[is_latest]] = rows[is_latest]
                done[chunk.start] = reached / stems

        known = 2 * roots << self.forest.known_levels
        most = _NUMBERS_IN_CHUNK // (max(stems, known) * self.model.noises) or 1
        size = min(most, -(-len(paths) // (_CHUNKS_FOR_THREAD * self._threads)))
        if scheme not in self._compiled:
            self._compile(scheme, orders)
        pool, began = concurrent.futures.ThreadPoolExecutor(self._threads), time.perf_counter()
        try:
            for job in [pool.submit(fill, chunk) for chunk in slices(0, len(paths), size)]:
                while concurrent.futures.wait([job], 4 * _SECONDS_IN_CALL).not_done:
                    progress(float(done.sum()))
                job.result()
        finally:
            stopped.set()
            pool.shutdown(cancel_futures=True)
        self.seconds += time.perf_counter() - began
        return Walked(walk.unpacked(reported, d)[1], walk.unpacked(last, d)[1])

    def blank(self, paths: int) -> Walked:
        shapes = (paths, self.forest.roots + 1, self._width), (paths, self._width)
        return Walked(
            *(walk.unpacked(np.zeros(shape), self.model.dimension)[1] for shape in shapes)
        )

    def every_step(self, scheme: AdaptiveScheme, path: int, order: WalkSettings) -> Path:
        """One path at its start and after each of its steps."""
        calls = self._calls(scheme, self._constants._replace(keeps_all=True), [path], order)
        rows = [walk.first_rows(self.model.t0, order.x0), *(rows for rows, _ in calls)]
        return walk.unpacked(np.concatenate(rows), self.model.dimension)[1]

    def leaves(
        self,
        scheme: AdaptiveScheme,
        path: int,
        order: WalkSettings,
        roots: int,
        report: Callable[[], object],
    ) -> Int[np.ndarray, " leaves"]:
        """Return the nodes that one path takes as its steps, in its first `roots` roots."""
        parts, began = [], time.perf_counter()
        for rows, reached in self._calls(
            scheme, self._constants._replace(keeps_all=True), [path], order
        ):
            report()
            stems, steps = walk.unpacked(rows, self.model.dimension)
            parts.append(steps.level[self._roots[stems.astype(int)] < roots].astype(np.int64))
            if reached >= np.searchsorted(self._roots, roots):
                break
        self.seconds += time.perf_counter() - began
        levels = np.concatenate(parts)
        lengths = 1 << DEEPEST - levels
        return ((self.forest.roots << DEEPEST) + lengths.cumsum() - lengths) >> DEEPEST - levels

    def within(
        self,
        scheme: AdaptiveScheme,
        path: int,
        order: WalkSettings,
        stems: Int[np.ndarray, " stems"],
        budget: int,
        report: Callable[[], object],
    ) -> Walked:
        """Walk one path through stems of its own, which may end before the last root."""
        alone = Walker(self.model, self.forest, stems, self._constants.bound, budget, threads=1)
        alone._compiled, alone._tries = self._compiled, self._tries
        walked = alone.run(scheme, np.array([path]), order, False, lambda done: report())
        self.seconds += alone.seconds
        return walked

    def _compile(self, scheme: AdaptiveScheme, orders: WalkSettings) -> None:
        """Before the threads start, or each would do it."""
        blank, m = np.zeros(self._rows, int), self.model.noises
        stems, noise = np.zeros((self._rows, 3), int), np.zeros((self._rows, 2, m))
        orders = WalkSettings(*(field[blank] for field in orders))
        window = walk.Window(0, 0, 0, orders, stems, noise, self._no_table)
        self._program(scheme)(self._constants, window, self._start)
        self._compiled.add(scheme)

    def _program(self, scheme: AdaptiveScheme) -> Callable[..., Any]:
        return compiled(walk.run, self._structure, scheme, kernel=True)

    def _calls(
        self, scheme: AdaptiveScheme, constants: walk.Constants, paths: Any, orders: WalkSettings
    ) -> Iterator[tuple[np.ndarray, int]]:
        """The rows of each call, and how far along the queue it got."""
        forest, program = self.forest.select(paths), self._program(scheme)
        noise = np.stack(forest.at(self.stems), axis=2)
        table = forest.table() if forest.known_levels else None
        carry, first = self._start, 0
        while first < len(paths) * len(self.stems):
            window = self._window(first, orders, noise, table)
            began = time.perf_counter()
            carry, rows, counts, _ = program(constants, window, carry)
            written, tries, first = np.asarray(counts).tolist()
            # The clock only cuts the work into calls, and changes no result.
            pace = (time.perf_counter() - began) / tries
            self._tries = max(self._tries // 2, int(_SECONDS_IN_CALL / pace), 1)
            yield np.asarray(rows)[:written], first

    def _window(
        self,
        first: int,
        orders: WalkSettings,
        noise: Float[np.ndarray, "paths stems 2 m"],
        table: Float[np.ndarray, "paths roots nodes 2 m"] | None,
    ) -> walk.Window:
        queue = np.arange(first, first + self._rows)
        is_real = queue < noise.shape[0] * noise.shape[1]
        path, stem = np.divmod(np.where(is_real, queue, first), len(self.stems))
        starts, known = np.zeros_like(queue), self._no_table
        if table is not None:
            trees, each = path * self.forest.roots + self._roots[stem], table.shape[2]
            starts = (trees - trees[0]) * each
            is_real &= starts + each <= _TABLE_ROWS
            rows = table.reshape(-1, *table.shape[3:])[trees[0] * each :][:_TABLE_ROWS]
            known = np.pad(rows, ((0, _TABLE_ROWS - len(rows)), (0, 0), (0, 0)))
        stems = np.column_stack([self.stems[stem], self._levels[stem], starts])
        own = WalkSettings(*(field[path] for field in orders))
        length = int(is_real.sum())
        return walk.Window(first, length, self._tries, own, stems, noise[path, stem], known)
