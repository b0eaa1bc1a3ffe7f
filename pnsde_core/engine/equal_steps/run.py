"""Run a scheme over a grid, tile by tile, and collect what it records."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from pnsde_core import validation
from pnsde_core.compiler.programs import compiled
from pnsde_core.compiler.unrolled import Unrolled
from pnsde_core.engine.band import BIAS_COLUMNS
from pnsde_core.engine.diagnostics import divergence, pulses, stability
from pnsde_core.engine.diagnostics.divergence import Losses
from pnsde_core.engine.dynamics import Structure
from pnsde_core.engine.equal_steps import tile
from pnsde_core.engine.noise import FreshParabolas, Parabolas
from pnsde_core.engine.randomness import GROUP_SIZE, Group, Normals, Purpose, for_each_group, slices
from pnsde_core.engine.scheme import Scheme, shape_of
from pnsde_core.models.sde import SDE


@dataclasses.dataclass(frozen=True)
class Record:
    """The recorded states, each (paths, kept times, …). A lost path is NaN from then on."""

    states: dict[str, np.ndarray]
    misfit: Float[np.ndarray, " paths"]
    peak: Float[np.ndarray, " paths"]  # The largest ‖x‖₁ on the way.
    losses: Losses

    @property
    def fallback_counts(self) -> Float[np.ndarray, "paths kept"]:
        """How many steps had fallen back by each kept time; NaN once a path is lost."""
        return self.states.get("fallbacks", np.broadcast_to(0.0, self.states["x"].shape[:2]))


class _OwnDraws(NamedTuple):
    """A solver's own random streams: one that every step reads, and one that a path reads once."""

    white: np.random.Generator
    lasting: np.random.Generator

    @classmethod
    def of(cls, stream: np.random.Generator) -> "_OwnDraws":
        return cls(stream, *stream.spawn(1))


def grid_of(model: SDE, steps: int) -> Float[np.ndarray, " times"]:
    t = np.linspace(model.t0, model.t1, steps + 1)
    if not (np.diff(t) > 0).all():
        raise ValueError(
            f"{steps} steps are too many for floating point to tell apart on "
            f"[{model.t0!r}, {model.t1!r}]. Shift the time span towards 0."
        )
    return t


class EqualStepRun:
    """A scheme on a model, with `steps` equal steps, recorded at the grid indices `keep`."""

    def __init__(
        self,
        model: SDE,
        scheme: Scheme,
        numbers: Any,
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
        h = (model.t1 - model.t0) / steps
        self.growth = scheme.growth(numbers, h)
        self._constants = tile.Constants(model.params, numbers, h, divergence.bound(model, x0))

    @property
    def paths_at_once(self) -> int:
        return tile.Shape.suiting(self._structure, self.scheme, GROUP_SIZE).paths

    def run(self, paths: int, parabolas: Parabolas | None = None, *, seed: int = 0) -> Record:
        """Run on the given parabolas, or else on those that `sample_brownian` draws for `seed`."""
        record = self._allocate(paths)
        shape = tile.Shape.suiting(self._structure, self.scheme, paths)

        def run_group(group: Group) -> None:
            brownian = group.stream(seed, Purpose.BROWNIAN, self.steps)
            own = _OwnDraws.of(group.stream(seed, Purpose.SOLVER, self.steps))
            for rows in slices(group.start, group.stop, shape.paths):
                noise = (
                    FreshParabolas(brownian, self.model, self.steps, rows.stop - rows.start)
                    if parabolas is None
                    else parabolas.select(rows)
                )
                self._fill(record, rows, shape, noise, own)

        for_each_group(run_group, paths)
        return self._explained(record)

    def run_chunk(self, parabolas: Parabolas, own: np.random.Generator) -> Record:
        """Run in this thread, with the solver's own draws taken from `own`."""
        paths = len(parabolas.B)
        record = self._allocate(paths)
        shape = tile.Shape.suiting(self._structure, self.scheme, paths)
        draws = _OwnDraws.of(own)
        for rows in slices(0, paths, shape.paths):
            self._fill(record, rows, shape, parabolas.select(rows), draws)
        return self._explained(record)

    def instability(self, record: Record) -> stability.Instability | None:
        """Where the scheme left its stability region along the recorded paths, if it did."""
        if self.growth is None:
            return None
        x = record.states["x"][stability.suspects(record.peak, record.losses.lost)]
        return stability.along(self.model, self.growth, x, self.t[self.keep], self.steps)

    def hidden_pulse(self, record: Record) -> pulses.Hidden | None:
        return pulses.hidden_on_grid(self.model, self.t, record.states["x"], self.t[self.keep])

    def _explained(self, record: Record) -> Record:
        losses = divergence.explained(record.losses, self.model, self.t, self._x0)
        return dataclasses.replace(record, losses=losses)

    def _allocate(self, paths: int) -> Record:
        d, kept = self.model.dimension, len(self.keep)
        shapes = {name: shape_of(name, d) for name in self.scheme.recorded}
        numbers = sum(int(np.prod(shape)) for shape in shapes.values())
        validation.fits_in_memory(paths=paths, steps=kept, numbers_each=numbers)

        def array(name: str, shape: tuple[int, ...]) -> np.ndarray:
            # Laid out as the tiles are, so that storing a tile is a plain copy.
            rows = 1 if name == "cov" and self.scheme.shares_cov else paths
            if self._structure.unrolled:
                return np.moveaxis(np.empty((*shape, kept, rows)), (-1, -2), (0, 1))
            return np.empty((kept, rows, *shape)).swapaxes(0, 1)

        states = {name: array(name, shape) for name, shape in shapes.items()}
        return Record(states, np.empty(paths), np.empty(paths), Losses.none(paths))

    def _fill(
        self,
        record: Record,
        rows: slice,
        shape: tile.Shape,
        parabolas: Parabolas | FreshParabolas,
        own: _OwnDraws,
    ) -> None:
        paths, d = rows.stop - rows.start, self.model.dimension
        white = Normals(own.white, (paths,), self.steps, d) if self.scheme.draws else None
        lasting = own.lasting.standard_normal((shape.paths, BIAS_COLUMNS))
        x0 = np.tile(self.model.x0, (shape.paths, 1))
        if self._x0 is not None:
            x0[:paths] = self._x0[rows]
        views = {name: _rows_of(array, rows) for name, array in record.states.items()}
        if self.keep[0] == 0:
            for view in views.values():
                view[:, 0] = x0[:paths] if view.ndim == 3 else 0

        structure = self._structure.plain if shape.paths == 1 else self._structure
        program = compiled(tile.run, structure, self.scheme, kernel=shape.paths == 1)
        carry = tile.start(structure, self.scheme, x0, lasting)
        for span in slices(0, self.steps, shape.steps):
            t = self.t[np.arange(span.start, span.start + shape.steps + 1).clip(max=self.steps)]
            B, I = (_padded(part, shape) for part in parabolas.over(span))
            draws = None if white is None else _padded(white.take(span), shape)
            inputs = tile.Inputs(span.stop - span.start, t, B, I, draws)
            carry, states, _ = program(self._constants, carry, inputs)
            self._store(views, states, span)

        record.misfit[rows] = np.asarray(carry.state["misfit"])[:paths]
        record.peak[rows] = np.asarray(carry.peak)[:paths]
        survived = np.asarray(carry.survived)[:paths].astype(int)
        for path in np.flatnonzero(survived < self.steps):
            record.losses.at[rows.start + path] = self.t[survived[path] + 1]
            for name, view in views.items():
                if not (name == "cov" and self.scheme.shares_cov):
                    view[path, self.keep > survived[path]] = np.nan
        record.losses.undefined[rows] = np.isnan(np.asarray(carry.size)[:paths])

    def _store(self, views: dict[str, np.ndarray], states: dict[str, Any], span: slice) -> None:
        first, last = np.searchsorted(self.keep, [span.start, span.stop], side="right")
        count = span.stop - span.start
        wanted = slice(count) if last - first == count else self.keep[first:last] - span.start - 1
        for name, view in views.items():
            shared = name == "cov" and self.scheme.shares_cov
            for index, leaf in _leaves(states[name]):
                values = np.asarray(leaf)[wanted]
                values = values[None] if shared else values[:, : len(view)].swapaxes(0, 1)
                entry: Any = (slice(None), slice(first, last), *index)
                view[entry] = values


def _rows_of(array: np.ndarray, rows: slice) -> np.ndarray:
    return array if len(array) == 1 else array[rows]


def _padded(block: Float[np.ndarray, "paths steps n"], shape: tile.Shape) -> np.ndarray:
    paths, steps, n = block.shape
    if (steps, paths) == shape:
        return block.transpose(1, 2, 0)
    padded = np.zeros((shape.steps, n, shape.paths))
    padded[:steps, :, :paths] = block.transpose(1, 2, 0)
    return padded


def _leaves(value: Any) -> Iterator[tuple[tuple[int, ...], Any]]:
    if isinstance(value, Unrolled):
        yield from zip(np.ndindex(value.shape), value.entries, strict=True)
    else:
        yield (), value
