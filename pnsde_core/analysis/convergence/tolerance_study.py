"""The part of a convergence study in which the solver chooses its steps, at several tolerances."""

import functools
import operator
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from pnsde_core.analysis.convergence.tally import MEASURES, Mean, Measured, Tally
from pnsde_core.analysis.reference.steered_truth import doubt_in, reference_run
from pnsde_core.engine.diagnostics.divergence import DivergenceError, Losses
from pnsde_core.engine.noise import Parabolas
from pnsde_core.engine.randomness import GROUP_SIZE, Group, Purpose, slices
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.solution import Problem, doubts
from pnsde_core.solvers.solver import Solver, label
from pnsde_core.solvers.tolerance.shortfall import unfound_pulses


def measure(
    model: SDE,
    solvers: Sequence[Solver],
    steps: int,
    paths: int,
    seed: int,
    report: Callable[[float], object],
) -> Measured:
    solvers = sorted(solvers, key=lambda solver: -(solver.tolerance or 0))
    tallies: dict[Solver, list[Tally]] = {solver: [] for solver in solvers}
    taken, missed = dict.fromkeys(solvers, 0.0), dict.fromkeys(solvers, 0)
    seconds: dict[Solver, float] = {}
    losses, reference_steps, reference_error, flaws = [], 0.0, np.nan, doubts(model)
    for rows in slices(0, paths, GROUP_SIZE):
        group, is_first = Group(rows.start, rows.stop), rows.start == 0
        roots = Parabolas.draw(
            group.stream(seed, Purpose.BROWNIAN, steps), model, steps, group.size
        )
        # The trees below the roots follow from the seed, so each group needs its own.
        own_seed = int(group.stream(seed, Purpose.TREE, steps).integers(2**63))
        problem = Problem(model, solvers[-1], steps, group.size, own_seed, roots, None)
        truth, steering = reference_run(
            problem, functools.partial(_still, report, rows.start / paths)
        )
        losses.append(steering.losses)
        if is_first:
            if steering.losses.mostly_lost:
                raise DivergenceError(f"The reference failed. {steering.losses.message()}")
            with np.errstate(over="ignore"):
                reference_error = Mean.of(
                    np.linalg.norm(truth.std[~steering.losses.lost, -1], axis=1)[:, None]
                ).norm
            flaws += filter(None, [doubt_in(steering, problem), unfound_pulses(steering)])
        reference_steps += truth.steps_taken.sum()
        for solver in solvers:
            # The first group is timed, and so runs in one thread, as the other solvers do.
            run = problem._replace(solver=solver).solve_to_tolerance(
                threads=1 if is_first else None
            )
            seconds.setdefault(solver, run.seconds / group.size)
            ends = run.states["x"][:, [0, -1]], truth.mean[:, [0, -1]]
            tallies[solver].append(Tally.of(*ends, run.fallback_counts[:, -1]))
            taken[solver] += run.states["steps"][:, -1].sum()
            missed[solver] += int(run.misses(solver.tolerance or 0).sum())
        report(rows.stop / paths)

    table = [
        functools.reduce(operator.add, tallies[solver]).row(
            label(solver), kind, round(taken[solver] / paths), model.t1 - model.t0, paths
        )
        | {"seconds": seconds[solver], "unstable": False, "tolerance": solver.tolerance}
        for kind in MEASURES[1:]
        for solver in solvers
    ]
    if counts := [
        f"{n:,} at {solver.tolerance:g}" for solver, n in missed.items() if n > paths / 100
    ]:
        flaws.append(
            f"Of {paths:,} paths, these missed their tolerance, and count all the same: "
            f"{', '.join(counts)}."
        )
    lost = int(Losses.joined(losses).lost.sum())
    return Measured(
        pd.DataFrame(table), round(reference_steps / paths), reference_error, lost, flaws
    )


def _still(report: Callable[[float], object], share: float, *_: object) -> None:
    """Repeat the share done, so that the caller can interrupt a long reference."""
    report(share)
