"""This module runs a scheme over a grid of equal steps, tile by tile, and collects its record."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from pnsde_core import validation
from pnsde_core.compiler.tracers import is_key
from pnsde_core.engine.diagnostics import divergence, pulses, stability
from pnsde_core.engine.diagnostics.divergence import Losses
from pnsde_core.engine.dynamics import Structure
from pnsde_core.engine.equal_steps import tile
from pnsde_core.engine.equal_steps.draws import KeyDraws, StreamDraws
from pnsde_core.engine.equal_steps.step import Carry, Constants, Inputs
from pnsde_core.engine.hook import Status
from pnsde_core.engine.noise import FreshParabolas, Parabolas
from pnsde_core.engine.randomness import (
    GROUP_SIZE,
    Group,
    Purpose,
    Seed,
    for_each_group,
    slices,
)
from pnsde_core.engine.record import Record
from pnsde_core.engine.scheme import Growth, Scheme, Step
from pnsde_core.engine.state import Kept, State, Variable, initial_state, kept
from pnsde_core.models.sde import SDE


def grid_of(model: SDE, steps: int) -> Float[np.ndarray, " times"]:
    """Return the times of this many equal steps, or raise ValueError if two would be one float."""
    t = np.linspace(model.t0, model.t1, steps + 1)
    if not (np.diff(t) > 0).all():
        raise ValueError(
            f"{steps} steps are too many for floating point to tell apart on "
            f"[{model.t0!r}, {model.t1!r}]. Shift the time span towards 0."
        )
    return t


class EqualStepRun:
    """This is a scheme, set up to solve a model on `steps` equal steps.

    `args_at` makes the scheme's traced arguments for a length of step. The run keeps the states at
    the grid indices `keep`, by default all. `x0` gives each path its own start.
    """

    def __init__(
        self,
        model: SDE,
        scheme: Scheme,
        args_at: Callable[[float], Any],
        steps: int,
        *,
        keep: Int[np.ndarray, " kept"] | None = None,
        x0: Float[np.ndarray, "paths d"] | None = None,
    ) -> None:
        self.model, self.scheme, self.steps = model, scheme, steps
        self.t = grid_of(model, steps)
        self.keep = np.arange(steps + 1) if keep is None else keep
        self._x0 = x0
        self._structure = (Structure.for_long_steps if scheme.is_long else Structure.of)(model)
        self._variables = scheme.variables(self._structure.functions)
        self._h = (model.t1 - model.t0) / steps
        self._args_at = args_at
        bound = divergence.blow_up_bound(model, x0)
        self._constants = Constants(model.params, args_at(self._h), bound)

    def growth_at(self, h: float) -> Growth | None:
        """Return the scheme's growth, were the span cut into steps of length h."""
        return self.scheme.growth_in_run(self._args_at(h), h, round(self.steps * self._h / h))

    @property
    def paths_at_once(self) -> int:
        """This is the number of paths that fill a wide tile."""
        return tile.Shape.suiting(self._structure, self.scheme, GROUP_SIZE).paths

    def run(self, paths: int, parabolas: Parabolas | None = None, *, seed: Seed = 0) -> Record:
        """Run on the given parabolas, or else on those that `sample_brownian` draws for `seed`."""
        record = self._allocate(paths)
        shape = tile.Shape.suiting(self._structure, self.scheme, paths)
        keyed = KeyDraws(seed, self.steps, paths) if is_key(seed) else None
        if keyed and parabolas is None:
            parabolas = Parabolas.of_seed(seed, self.model, self.steps, paths).on_host()

        def run_group(group: Group) -> None:
            brownian = group.stream(seed, Purpose.BROWNIAN, self.steps)
            own = keyed or StreamDraws(group.stream(seed, Purpose.SOLVER, self.steps), self.steps)
            for rows in slices(group.start, group.stop, shape.paths):
                noise = (
                    FreshParabolas(brownian, self.model, self.steps, rows.stop - rows.start)
                    if parabolas is None
                    else parabolas.select(rows)
                )
                self._fill(record, rows, shape, noise, own)

        for_each_group(run_group, paths)
        return self._with_singularity(record)

    def run_chunk(self, parabolas: Parabolas, own: np.random.Generator) -> Record:
        """Run in this thread, with the scheme's own draws taken from `own`."""
        paths = len(parabolas.B)
        record = self._allocate(paths)
        shape = tile.Shape.suiting(self._structure, self.scheme, paths)
        draws = StreamDraws(own, self.steps)
        for rows in slices(0, paths, shape.paths):
            self._fill(record, rows, shape, parabolas.select(rows), draws)
        return self._with_singularity(record)

    def instability(self, record: Record) -> stability.Instability | None:
        """Say where the scheme left its stability region along the recorded paths, if it did."""
        x = record.states["x"][stability.paths_to_examine(record.peak, record.losses.lost)]
        found = stability.along(self.model, self.growth_at, x, self.t[self.keep], self.steps)
        return found and found._replace(effect=self.scheme.if_unstable)

    def hidden_pulse(self, record: Record) -> pulses.HiddenPulse | None:
        """Return a pulse in time that falls between the grid's points, if there is one."""
        return pulses.hidden_on_grid(self.model, self.t, record.states["x"], self.t[self.keep])

    def _with_singularity(self, record: Record) -> Record:
        losses = divergence.with_singularity(record.losses, self.model, self.t, self._x0)
        return dataclasses.replace(record, losses=losses._replace(remedy=self.scheme.if_lost))

    def _allocate(self, paths: int) -> Record:
        along, times = kept(self._variables, Kept.ALONG_THE_PATH), len(self.keep)
        size = sum(math.prod(variable.shape) for variable in along.values())
        validation.fits_in_memory(paths=paths, steps=times, numbers_each=size)

        def array(variable: Variable) -> np.ndarray:
            # It is laid out as the tiles are, so that storing a tile is a plain copy.
            rows = 1 if variable.is_shared else paths
            if self._structure.unrolled:
                return np.moveaxis(np.empty((*variable.shape, times, rows)), (-1, -2), (0, 1))
            return np.empty((times, rows, *variable.shape)).swapaxes(0, 1)

        states = {name: array(variable) for name, variable in along.items()}
        at_end = kept(self._variables, Kept.AT_THE_END)
        totals = {name: np.empty((paths, *variable.shape)) for name, variable in at_end.items()}
        return Record(states, totals, np.empty(paths), Losses.none(paths))

    def _fill(
        self,
        record: Record,
        rows: slice,
        shape: tile.Shape,
        parabolas: Parabolas | FreshParabolas,
        own: StreamDraws | KeyDraws,
    ) -> None:
        """Solve the paths `rows`, which are at most one tile wide, and write their record."""
        paths, d = rows.stop - rows.start, self.model.dimension
        white = own.white(rows, d) if self.scheme.draws else None
        x0 = np.tile(self.model.x0, (shape.paths, 1))
        if self._x0 is not None:
            x0[:paths] = self._x0[rows]
        start = initial_state(self._variables, x0, functools.partial(own.at_start, rows))
        views = {}
        for name, array in record.states.items():
            is_shared = self._variables[name].is_shared
            views[name] = array if is_shared else array[rows]
            if self.keep[0] == 0:
                views[name][:, 0] = start[name] if is_shared else start[name][:paths]

        loop = tile.Loop(self._structure, self.scheme, self._constants, start)
        for span in slices(0, self.steps, shape.steps):
            t = self.t[np.arange(span.start, span.start + shape.steps + 1).clip(max=self.steps)]
            B, I = (_padded(part, shape) for part in parabolas.over(span))
            draws = None if white is None else _padded(white(span), shape)
            steps = Step(t[:-1], t[1:], np.full(shape.steps, self._h), B, I, draws)
            self._store(views, loop.advance(Inputs(span.stop - span.start, steps)), span)
        self._finish(record, rows, loop.carry)

    def _store(self, views: dict[str, np.ndarray], states: State, span: slice) -> None:
        """Copy a tile's states at the times that are kept."""
        first, last = np.searchsorted(self.keep, [span.start, span.stop], side="right")
        count = span.stop - span.start
        wanted = slice(count) if last - first == count else self.keep[first:last] - span.start - 1
        for name, view in views.items():
            is_shared = self._variables[name].is_shared
            for index, part in tile.entries(states[name]):
                values = part[wanted]
                values = values[None] if is_shared else values[:, : len(view)].swapaxes(0, 1)
                entry: Any = (slice(None), slice(first, last), *index)
                view[entry] = values

    def _finish(self, record: Record, rows: slice, carry: Carry) -> None:
        """Write how the paths `rows` ended, and blank each lost one from then on."""
        paths = rows.stop - rows.start
        for name, total in record.totals.items():
            for index, part in tile.entries(carry.state[name]):
                entry: Any = (rows, *index)
                total[entry] = part if self._variables[name].is_shared else part[:paths]
        record.peak[rows] = np.asarray(carry.peak)[:paths]
        record.losses.undefined[rows] = np.asarray(carry.status)[:paths] == Status.UNDEFINED
        survived = np.asarray(carry.survived)[:paths].astype(int)
        for path in np.flatnonzero(survived < self.steps):
            record.losses.at[rows.start + path] = self.t[survived[path] + 1]
            for name, array in record.states.items():
                if not self._variables[name].is_shared:
                    array[rows.start + path, self.keep > survived[path]] = np.nan


def _padded(block: Float[np.ndarray, "paths steps n"], shape: tile.Shape) -> np.ndarray:
    """Return the block with its paths last, filled up with zeros to the tile's shape."""
    paths, steps, n = block.shape
    if (steps, paths) == shape:
        return block.transpose(1, 2, 0)
    padded = np.zeros((shape.steps, n, shape.paths))
    padded[:steps, :, :paths] = block.transpose(1, 2, 0)
    return padded
