"""This module runs the part of a convergence study in which the solver has a tolerance."""

import functools
import operator
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from pnsde_core.analysis.convergence.tally import MEASURES, Mean, Measured, Tally, reference_failed
from pnsde_core.analysis.convergence.weak import Observable
from pnsde_core.analysis.reference import Request, truth_for
from pnsde_core.cautions import Caution, Code
from pnsde_core.engine.noise import Parabolas
from pnsde_core.engine.randomness import GROUP_SIZE, Group, Purpose, slices
from pnsde_core.models.sde import SDE
from pnsde_core.solvers.problem import Problem
from pnsde_core.solvers.run import cautions_of_events, caveats
from pnsde_core.solvers.solver import Solver, label

TOLERANCE_MISSED = Code("study-tolerance-missed")
PARTED_AT_EVENT = Code("study-parted-at-event")

# Up to this share of paths may miss a tolerance unremarked. It is empirical: less warns of rare
# paths that do not move the means.
_MOST_MISSED = 0.01


def measure(
    model: SDE,
    solvers: Sequence[Solver],
    steps: int,
    paths: int,
    seed: int,
    weak: Observable,
    report: Callable[[float], object],
) -> Measured:
    """Measure each tolerance's errors at t1, against the reference of the tightest one.

    The `solvers` run from the loosest to the tightest. The tolerances hold at the ends of `steps`
    equal steps. `report` takes the share done.
    """
    tallies: dict[Solver, list[Tally]] = {solver: [] for solver in solvers}
    taken, missed = dict.fromkeys(solvers, 0.0), dict.fromkeys(solvers, 0)
    parted = dict.fromkeys(solvers, 0)
    seconds: dict[Solver, float] = {}
    lost, reference_steps, reference_error = 0, 0.0, np.nan
    cautions, of_events = caveats(model), list[Caution]()
    for rows in slices(0, paths, GROUP_SIZE):
        group, is_first = Group(rows.start, rows.stop), rows.start == 0
        roots = Parabolas.draw(
            group.stream(seed, Purpose.BROWNIAN, steps), model, steps, group.size
        )
        # The trees below the roots follow from the seed, so each group needs its own.
        tree_seed = int(group.stream(seed, Purpose.TREE, steps).integers(2**63))
        problem = Problem(model, solvers[-1], steps, group.size, tree_seed, roots, None)
        # The first group is timed, and so runs in one thread, as the other solvers do.
        threads = 1 if is_first else None
        tightest = problem.solve_to_tolerance(threads=threads)
        still_working = functools.partial(_repeat_share, report, rows.start / paths)
        truth = truth_for(Request.to_measure(problem, tightest), still_working)
        if is_first:
            if truth.losses.mostly_lost:
                raise reference_failed(truth.losses)
            with np.errstate(over="ignore"):
                variances = truth.accounts.variance[~truth.losses.lost, -1]
                reference_error = Mean.of(np.sqrt(variances.sum(axis=1, keepdims=True))).norm
            cautions += truth.flaws
            of_events += cautions_of_events(problem, tightest)
        lost += int(truth.losses.lost.sum())
        reference_steps += truth.accounts.steps[:, -1].sum()
        for solver in solvers:
            run = tightest
            if solver != problem.solver:
                run = problem._replace(solver=solver).solve_to_tolerance(threads=threads)
            seconds.setdefault(solver, run.seconds / group.size)
            ends = run.states["x"][:, [0, -1]], truth.paths[:, [0, -1]]
            tallies[solver].append(Tally.of(*ends, run.fallback_counts[:, -1], weak))
            taken[solver] += run.states["steps"][:, -1].sum()
            missed[solver] += int(run.misses().sum())
            parted[solver] += int(truth.astride(run.states).any(axis=1).sum())
        report(rows.stop / paths)

    table = [
        functools.reduce(operator.add, tallies[solver]).row(
            label(solver), kind, round(taken[solver] / paths), model.t1 - model.t0, paths
        )
        | {"seconds": seconds[solver], "unstable": False, "tolerance": solver.tolerance}
        for kind in MEASURES[1:]
        for solver in solvers
    ]
    many_missed = {solver: n for solver, n in missed.items() if n > _MOST_MISSED * paths}
    if counts := ", ".join(f"{n:,} at {solver.tolerance:g}" for solver, n in many_missed.items()):
        cautions.append(
            TOLERANCE_MISSED.caution(
                f"Of {paths:,} paths, these missed their tolerance, and count all the same: "
                f"{counts}."
            )
        )
    if counts := ", ".join(f"{n:,} at {solver.tolerance:g}" for solver, n in parted.items() if n):
        of_events.append(
            PARTED_AT_EVENT.caution(
                f"Of {paths:,} paths, these were at some time on the other side of an event from "
                f"the reference: {counts}. They count all the same, and can make most of the error."
            )
        )
    return Measured(
        pd.DataFrame(table),
        round(reference_steps / paths),
        reference_error,
        lost,
        cautions,
        tuple(of_events),
    )


def _repeat_share(report: Callable[[float], object], share: float, *_: object) -> None:
    """Repeat the share done, so that the caller can interrupt a long reference."""
    report(share)
