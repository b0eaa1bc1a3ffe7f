"""The audit alone, with the parts of the band that would make it needless switched off."""

import functools

import jax
import numpy as np
import pytest

import pnsde_core as pn
from benchmarks.honesty import outcome
from pnsde_core.compiler.programs import program_of
from pnsde_core.engine.band import Move
from pnsde_core.engine.diagnostics import switches
from pnsde_core.engine.linalg import sandwich
from pnsde_core.solvers.solution import adaptive_record_of
from pnsde_core.solvers.tolerance.shortfall import AUDIT_DISAGREES
from tests.cautions import warns
from tests.evidence import exhaustive
from tests.solvers import hard_models as hard

TIGHT = pn.Solver("conditional", tolerance=1e-3)


@pytest.fixture
def naive_band(monkeypatch):
    """No bias and no features. The programs that are compiled so must serve no other test."""

    def carry(move, cov, bias):
        return sandwich(move.Phi, cov) + move.N, bias

    monkeypatch.setattr(Move, "carry", carry)
    monkeypatch.setattr(switches, "features_in_state", lambda *arguments: [])
    monkeypatch.setattr(
        "pnsde_core.compiler.programs.program_of", functools.cache(program_of.__wrapped__)
    )


def test_it_catches_a_long_oscillation(naive_band):
    model = pn.parse_model("dx = v dt; dv = -x dt; x(0) = 1; v(0) = 0; t = 0 .. 1000")
    solution = pn.solve(model, pn.Solver("conditional", tolerance=0.01))
    error = np.abs(solution.mean[0, :, 0] - np.cos(solution.t))
    assert adaptive_record_of(solution).audit.widening > 2.5
    assert error.max() < 0.02 and error.max() < 2.5 * 1.96 * solution.std.max()


def test_it_catches_the_time_above_a_level(naive_band):
    with warns(AUDIT_DISAGREES):
        solution = pn.solve(pn.parse_model(hard.TIME_ABOVE), TIGHT, 16, 4)
    assert solution.horizon.max() < 1


def test_it_catches_a_jump_that_a_loop_hides():
    def drift(x, t):
        return jax.lax.fori_loop(0, 1, lambda _, x: -jax.numpy.sign(x), x)

    with warns(AUDIT_DISAGREES):
        solution = pn.solve(pn.SDE(drift, lambda t: 0.5, 1.0, t1=4), TIGHT, 16, 4)
    assert solution.horizon.max() < 4


@pytest.mark.statistical
@pytest.mark.parametrize("name", ["fitzhugh-nagumo", "lotka-volterra"])
def test_it_raises_few_false_alarms(name):
    model = pn.load_model(name)
    solutions = (pn.solve(model, TIGHT, 32, 8, seed) for seed in range(50))
    assert not any(adaptive_record_of(each).audit.alarmed for each in solutions)


@pytest.mark.statistical
@pytest.mark.parametrize("seed", [1003, 1009, 1015, *map(exhaustive, (1000, 1006, 1012))])
def test_a_tolerance_holds_on_random_models(seed):
    found = outcome(seed, paths=4)
    assert found["verdict"] == "holds" and found["judged"] > 0.9
