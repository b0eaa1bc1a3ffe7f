"""The sampler walks paths once each, with no band, and has a question evaluated on them.

A path's Brownian motion depends on the seed and the path's number alone. So walks with another ε,
or with other parameters, share it.
"""

import math
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Int

from pnsde_core.engine.diagnostics.divergence import blow_up_bound
from pnsde_core.engine.hook import LOST, Status
from pnsde_core.engine.randomness import Seed
from pnsde_core.engine.scheme import AdaptiveScheme
from pnsde_core.engine.tree.controller import Controller, Strictness
from pnsde_core.engine.tree.nodes import DEEPEST, Forest
from pnsde_core.engine.tree.path import Path
from pnsde_core.engine.tree.segments import segments_of
from pnsde_core.engine.tree.walker import Walk, Walker, select
from pnsde_core.language.question.reading import Question
from pnsde_core.models.sde import SDE
from pnsde_core.questions.evaluator import Evaluator, Sample
from pnsde_core.questions.integrals import with_integrals
from pnsde_core.questions.watchers import Hint, Peak, Watching
from pnsde_core.solvers.conditional.adaptive import AdaptiveMean
from pnsde_core.solvers.tolerance.passes import expects_stiff, least_ranges

FINER = 8  # Each resolution divides ε by this.

# These are empirical, and trade the number of walks against their steps.
_SLACKS = 8, 1  # After a first, rough walk, a maximum takes one with each of these factors on ε.
_SECOND_OPINION = 0.03  # A lost path is tried once more, with ε multiplied by this.
_PILOT_PATHS = 16  # They show how large each integral is.
_SHORTEST_DRAWN = 1e-2  # A path that ends within this share of the span is drawn with fewer steps.


class Resolution(NamedTuple):
    """A resolution says how closely a walk follows its paths."""

    epsilon: float = 0.01
    level: int = 4  # No step is longer than a node at this level of the span.
    strictness: Strictness = Strictness()

    @property
    def finer(self) -> "Resolution":
        """This is the next resolution, at which every kind of step is shorter.

        A smaller ε alone would leave the longest steps as they are, and those that stability
        limits. It may also leave those that the Runge–Kutta error limits, as halving a step divides
        that by 32. Both walks would then make the same error, and their difference would hide it.
        """
        stricter = Strictness(self.strictness.stiffest / 2, 4 * self.strictness.bias_weight)
        return Resolution(self.epsilon / FINER, self.level + 1, stricter)


class Sampler:
    """A sampler answers one question on single paths, none of which may pass `budget` steps."""

    def __init__(self, model: SDE, question: Question, seed: Seed, budget: int) -> None:
        self.model, self.question, self.seed = model, question, seed
        question.check_times(model)
        self.evaluator = Evaluator(model, question)
        self._watchers = tuple(self.evaluator.watchers.values())
        self._is_peak = np.array([isinstance(each, Peak) for each in self._watchers])
        integrands = [each.formula for each in self.evaluator.integrals]
        self._solved = with_integrals(model, integrands)
        # As integrands, the watched formulas are searched for pulses in time like the model's own.
        watched = [formula for each in self._watchers for formula in each.formulas]
        self.segments = segments_of(with_integrals(model, [*integrands, *watched]), 1)
        self._bound, self._budget = blow_up_bound(self._solved, None), budget
        self._ranges = least_ranges(self._solved)
        self._has_stiff_step, self._takes_stiff = expects_stiff(model), False
        if integrands:
            self._measure_integrals()

    def sample(self, paths: Int[np.ndarray, " paths"], resolution: Resolution) -> Sample:
        """Walk these paths, and evaluate the question on each."""
        last, steps = self._walked(paths, resolution, self._no_hint(len(paths)))
        if not self._is_peak.any():
            return self.evaluator.sample(last, steps, resolution.epsilon)
        for slack in _SLACKS:
            hint = self._hint_from(last, slack, resolution.epsilon)
            last, more = self._walked(paths, resolution, hint)
            steps += more
        # Other steps give a slightly other path, which may not reach the floor from the last walk.
        is_short = (last.state["watched"][..., 0] < hint.floor)[:, self._is_peak].any(axis=1)
        if (rows := np.flatnonzero(is_short)).size:
            hint = hint._replace(floor=np.full_like(hint.floor, -np.inf))
            again, more = self._walked(paths[rows], resolution, select(hint, rows))
            _replace_rows(last, rows, again)
            steps[rows] += more
        return self.evaluator.sample(last, steps, resolution.epsilon)

    def every_step(self, path: int, resolution: Resolution, steps: int) -> Path:
        """Return one path at its start and after each step, of which it takes about this many."""
        paths, hint, model = np.array([path]), self._no_hint(1), self.model
        (end,) = self._walked(paths, resolution, hint)[0].t
        share = max((end - model.t0) / (model.t1 - model.t0), _SHORTEST_DRAWN)
        level = max(resolution.level, round(math.log2(steps / share)))
        return self._walker(paths).every_step(self._walk(1, resolution._replace(level=level), hint))

    def _measure_integrals(self) -> None:
        """Set each integral's range from a few paths, as one that starts at 0 has none yet."""
        d = self.model.dimension
        self._ranges[d:] = np.finfo(float).max
        last, _ = self._walked(np.arange(_PILOT_PATHS), Resolution(), self._no_hint(_PILOT_PATHS))
        ranges = np.nan_to_num(last.high - last.low, posinf=0)[:, d:]
        self._ranges[d:] = np.median(ranges, axis=0)

    def _walked(
        self, paths: np.ndarray, resolution: Resolution, hint: Hint
    ) -> tuple[Path, np.ndarray]:
        """Walk the paths, and again those that prove stiff or are lost. Also count their steps."""
        steps = np.zeros(len(paths))

        def run(rows: np.ndarray, resolution: Resolution) -> Path:
            walk = self._walk(len(rows), resolution, select(hint, rows))
            last = self._walker(paths[rows]).run(walk).last
            steps[rows] += last.steps
            return last

        last = run(np.arange(len(paths)), resolution)
        if (rows := np.flatnonzero(last.status == Status.STIFF)).size:
            self._has_stiff_step = self._takes_stiff = True
            _replace_rows(last, rows, run(rows, resolution))
        if (rows := np.flatnonzero(np.isin(last.status, LOST))).size:
            tighter = resolution._replace(epsilon=_SECOND_OPINION * resolution.epsilon)
            _replace_rows(last, rows, run(rows, tighter))
        return last, steps

    def _walker(self, paths: np.ndarray) -> Walker:
        duration = self.model.t1 - self.model.t0
        forest = Forest.of_one_root(duration, self.model.noises, self.seed, paths)
        return Walker(self._solved, forest, self.segments.nodes, self._bound, self._budget)

    def _walk(self, count: int, resolution: Resolution, hint: Hint) -> Walk:
        scheme: AdaptiveScheme = AdaptiveMean(self._has_stiff_step)
        if watchers := self._watchers:
            scheme = Watching(scheme, watchers, self.model.dimension, self.evaluator.needs_the_end)
        own = Controller(resolution.epsilon, self._ranges, DEEPEST, self._takes_stiff, adapts=True)
        controller, x0 = jax.tree.map(
            lambda each: np.broadcast_to(each, (count, *np.shape(each))),
            (
                own._replace(strictness=resolution.strictness),
                self._solved.x0,
            ),
        )
        controller = controller._replace(hints=hint if watchers else None)
        return Walk(scheme, np.arange(count), x0, controller, resolution.level)

    def _no_hint(self, paths: int) -> Hint:
        zeros = np.zeros((paths, len(self._watchers)))
        return Hint(floor=zeros - math.inf, span=zeros, duration=zeros, slack=zeros)

    def _hint_from(self, last: Path, slack: float, epsilon: float) -> Hint:
        """Return the hint for the next walk, whose floor allows for the error of this one."""
        high, low = np.moveaxis(last.state["watched"], -1, 0)
        with np.errstate(all="ignore"):
            span = np.nan_to_num(high - low, posinf=0, neginf=0)
            margin = np.minimum(epsilon * span, np.abs(high))  # The maximum may be tiny beside it.
            floor = np.nan_to_num(high - margin, nan=-np.inf, posinf=-np.inf)
        duration = np.broadcast_to((last.t - self.model.t0)[:, None], span.shape)
        return Hint(floor, span, duration, np.full(span.shape, float(slack)))


def _replace_rows(whole: Path, rows: np.ndarray, part: Path) -> None:
    for old, new in zip(jax.tree.leaves(whole), jax.tree.leaves(part), strict=True):
        old[rows] = new
