"""The conditional solver with a tolerance: what a program can rely on."""

import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pnsde_core as pn
from pnsde_core.engine.diagnostics.divergence import BLEW_UP
from pnsde_core.engine.hook import Status
from pnsde_core.solvers.run import run_of
from pnsde_core.solvers.solution import problem_of
from pnsde_core.solvers.tolerance import progress
from pnsde_core.solvers.tolerance.search import Pass, Search
from pnsde_core.solvers.tolerance.shortfall import OUT_OF_REACH
from tests.cautions import warns
from tests.solvers import hard_models as hard
from tests.solvers.tolerance.causes import causes_in

pytestmark = pytest.mark.xdist_group("tolerance")

NEURON, LORENZ = pn.load_model("fitzhugh-nagumo"), pn.load_model("lorenz")


def at(tolerance, max_steps=None):
    return pn.Solver("conditional", tolerance=tolerance, max_steps=max_steps)


def out_of_reach(model, solver, *arguments):
    """Return a solution that misses its tolerance, and the one caution that says so."""
    with pytest.warns(RuntimeWarning) as caught:
        solution = pn.solve(model, solver, *arguments)
    (caution,) = (warning.message.args[0] for warning in caught)
    assert caution.code == OUT_OF_REACH
    assert np.isfinite(solution.mean).all() and not np.isnan(solution.std).any()
    assert solution.steps_taken.sum(axis=1).max() <= (solver.max_steps or 2**18)
    return solution, caution


def test_the_band_is_within_the_tolerance_of_each_range():
    solution = pn.solve(NEURON, at(1e-4), paths=20)
    assert solution.mean.shape == (20, 129, 2) and solution.steps_taken.shape == (20, 128)
    assert (1.96 * solution.std.max(axis=1) < 1.01e-4 * np.ptp(solution.mean, axis=1)).all()
    assert (solution.horizon == 1).all() and pn.calibrate(solution) is solution


def test_equal_steps_count_one_each_and_have_no_horizon_short_of_the_end():
    solution = pn.solve(NEURON, pn.Solver(), 16, 3)
    assert_array_equal(solution.steps_taken, np.ones((3, 16)))
    assert_array_equal(solution.horizon, [1, 1, 1])


def test_where_no_step_is_split_it_is_the_solver_on_equal_steps():
    solvers = at(0.1, max_steps=64), pn.Solver("conditional")
    adaptive, equal = (pn.solve(NEURON, solver, 64, 3, 7) for solver in solvers)
    assert (adaptive.steps_taken == 1).all()
    assert_allclose(adaptive.mean, equal.mean, atol=1e-13)
    assert_allclose(adaptive.cov, equal.cov, rtol=1e-6, atol=1e-24)


def test_more_paths_leave_the_first_as_they_are():
    few, many = (pn.solve(NEURON, at(1e-3), 8, paths, 2) for paths in (2, 600))
    assert_array_equal(few.mean, many.mean[:2])
    assert_array_equal(few.sample, many.sample[:2])
    assert_array_equal(few.brownian(64).B, many.brownian(64).B[:2])


def test_a_seed_is_one_path_at_every_tolerance_and_in_any_detail():
    loose, tight = (pn.solve(NEURON, at(tolerance), 8, 50, 2) for tolerance in (1e-3, 1e-5))
    assert np.abs(loose.mean - tight.mean).max() < 5e-3 < tight.mean[:, -1, 0].std() / 10
    for steps in (8, 32, 8192):
        again = pn.solve(NEURON, at(1e-5), 8, seed=2, brownian=loose.brownian(steps))
        assert_allclose(again.mean, tight.mean, atol=1e-12)


def test_given_detail_and_starts_are_followed():
    fine, x0 = pn.sample_brownian(NEURON, 4096, 40, 9), np.linspace([-1, 0], [1, 1], 40)
    solution = pn.solve(NEURON, at(1e-3), 16, brownian=fine, x0=x0)
    z = pn.z_scores(solution, pn.reference(NEURON, fine, "conditional", x0=x0))
    assert_array_equal(solution.mean[:, 0], x0)
    assert pn.z_ratio(z) == pytest.approx(1, abs=0.2)


def test_the_sample_has_the_bands_law():
    solution = pn.solve(NEURON, at(1e-2), 4, 3000)
    z = (solution.sample - solution.mean)[:, 1:] / solution.std[:, 1:]
    assert_allclose(z.std(axis=0), 1, atol=0.05)
    claimed = solution.cov[:, -1, 0, 1] / solution.std[:, -1].prod(axis=1)
    assert z[:, -1].prod(axis=1).mean() == pytest.approx(claimed.mean(), abs=0.07)


def test_new_values_compile_nothing(compilations):
    pn.solve(NEURON, at(1e-2), 8)
    other = NEURON.with_params(sigma=0.5).with_span(1, 4)
    fine = pn.sample_brownian(other, 400, 700)
    with compilations() as seen:
        assert pn.solve(other, at(1e-3, 10**6), 50, seed=3, brownian=fine).sample.shape[0] == 700
        pn.solve(other, at(1e-5), 3000, x0=[[1, 2]])
    assert seen == []


def test_a_change_of_units_changes_no_step():
    model = pn.parse_model(
        "dx = c (a/b y - 50 (x - a cos(y/b))) dt + 0.1 sqrt(c) x dW1\n"
        "dy = -c y^3/b^2 dt + b sqrt(c) dW2\n"
        "x(0) = a; y(0) = 0; a = 1; b = 1; c = 1; t = 0 .. 4/c"
    )
    scaled = model.with_params(a=1e6, b=1e-4, c=1e3)
    one, other = (pn.solve(each, at(1e-2), 8, 16) for each in (model, scaled))
    assert len(np.unique(one.steps_taken)) > 5
    assert_array_equal(one.steps_taken, other.steps_taken)
    assert_allclose(other.mean / [1e6, 1e-4], one.mean, atol=1e-9)


def test_chaos_gives_the_whole_path_and_a_horizon_that_can_be_trusted():
    model = LORENZ.with_span(0, 40)
    solution, message = out_of_reach(model, at(1e-2, 20_000), 80, 4)
    assert causes_in(message) == {"chaos"}
    assert "fair draw" in message and f"{solution.horizon.min():g}" in message
    assert ((solution.horizon > 2) & (solution.horizon < 20)).all()
    truth = pn.reference(model, solution.brownian(80 * 1024), "conditional")[:, ::1024]
    error = np.abs(solution.mean - truth).max(axis=2) / np.ptp(truth, axis=1).min(axis=1)[:, None]
    assert error[solution.t <= solution.horizon[:, None]].max() < 0.02 < error[:, -20:].mean()


def test_a_band_that_overflows_ends_no_path():
    solution, _ = out_of_reach(LORENZ.with_span(0, 1500), at(1e-2, 40_000), 10)
    assert np.isinf(solution.std[0, -1]).all() and np.abs(solution.mean).max() < 60


def test_a_boundary_is_named_and_kept_to():
    solution, message = out_of_reach(
        pn.parse_model(hard.SHORT_RATE).with_params(s=0.4), at(1e-2, 30_000), 256, 32
    )
    assert causes_in(message) == {"boundary"}
    assert (solution.mean.min(axis=1) > -0.01 * np.ptp(solution.mean, axis=1)).all()


def test_noises_that_do_not_commute_are_named():
    _, message = out_of_reach(pn.load_model("heston"), at(1e-4, 5000), 8)
    assert causes_in(message) == {"commutation"}


def test_a_first_pass_past_the_budget_still_gives_a_whole_path_with_its_band():
    solution, message = out_of_reach(NEURON, at(1e-13, 500), 8, 50)
    assert causes_in(message) == {"budget"} and "raise max_steps" in message
    z = pn.z_scores(solution, pn.reference(NEURON, solution.brownian(8192), "conditional"))
    assert pn.z_ratio(z) == pytest.approx(1, abs=0.25)


@pytest.mark.statistical
def test_a_tight_budget_is_spent_on_the_few_steps_that_must_be_short():
    solution, _ = out_of_reach(pn.load_model("oregonator"), at(1e-5, 600), 8, 4)
    assert solution.mean.min() > 0 and solution.mean.max() > 100


@pytest.mark.statistical
def test_a_start_that_hardly_moves_does_not_put_a_stiff_model_out_of_reach():
    model = pn.parse_model("dx = -1e9 (x - cos(t)) dt + dW; x(0) = 1; t = 0 .. 10")
    solution = pn.solve(model, at(1e-2, 20_000), 20)
    assert_allclose(solution.mean[0, :, 0], np.cos(solution.t), atol=0.02)


@pytest.mark.parametrize("power, when", [(2, "1"), (3, "0.5")])
def test_a_blow_up_is_reported_with_its_time(power, when):
    model = pn.parse_model(f"dx = x^{power} dt + 1e-6 dW; x(0) = 1; t = 0 .. 2")
    with pytest.raises(pn.DivergenceError, match=f"blew up at t = {when}. Shorter steps did not"):
        pn.solve(model, at(1e-3), 7)
    with warns(BLEW_UP, category=pn.DivergenceWarning) as cautions:
        solution = pn.solve(model, at(1e-3), 7, x0=[[0.1], [1], [0.2]])
    assert "1 of 3 paths" in cautions[BLEW_UP]
    assert solution.diverged_at[1] == pytest.approx(float(when), rel=1e-3)
    assert_array_equal(np.isnan(solution.mean[1, :, 0]), solution.t > float(when))
    assert solution.horizon[1] < float(when) and solution.steps_taken.min() == 0


def test_a_budget_that_is_too_small_is_not_taken_for_a_blow_up():
    with pytest.raises(pn.DivergenceError, match="Raise max_steps, as 100 were too few"):
        pn.solve(LORENZ.with_span(0, 100), at(1e-2, 100), 24)


def test_progress_rises_to_one_and_a_long_run_draws_it(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr("pnsde_core.engine.tree.walker._SECONDS_BETWEEN_REPORTS", 0.01)
    shares, request = [], (NEURON, at(1e-7), 8, 30)
    pn.solve(*request, progress=shares.append)
    assert len(shares) > 1 and shares == sorted(shares) and shares[-1] == 1
    assert capsys.readouterr().err == ""
    pn.solve(*request)
    assert "Solving, pass" in capsys.readouterr().err


@pytest.mark.skipif(os.name == "nt", reason="It sends itself a signal.")
def test_ctrl_c_ends_a_run_that_would_take_hours_and_all_its_threads():
    script = """
import os, signal, threading, pnsde_core as pn
signal.signal(signal.SIGINT, signal.default_int_handler)
model = pn.load_model("lorenz").with_span(0, 1e9)
solver = pn.Solver("conditional", tolerance=0.01, max_steps=10**12)
try:
    pn.solve(model, solver, 1, 8, progress=lambda share: os.kill(os.getpid(), signal.SIGINT))
except KeyboardInterrupt:
    print("threads:", threading.active_count())
"""
    assert subprocess.check_output([sys.executable, "-c", script], timeout=300) == b"threads: 1\n"


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: pn.Solver("mixture", tolerance=0.01), "takes equal steps and no tolerance"),
        (lambda: at(0), "greater than 0"),
        (lambda: at(5), "For 1%, write 0.01"),
        (lambda: at("0.1"), "single real number"),
        (lambda: at(None, 100), "there is none"),
        (lambda: at(0.1, 1.5), "whole number"),
        (lambda: pn.solve(NEURON, at(0.1, 10), 16), "takes 16 steps to report"),
        (lambda: pn.solve(NEURON, at(0.1), progress=True), "progress must be a function"),
        (
            lambda: pn.solve(NEURON, at(0.1), 8, brownian=pn.sample_brownian(NEURON, 24)),
            "power of two",
        ),
        (lambda: pn.solve(NEURON, at(0.1), 8).brownian(24), "such as 64; got 24"),
        (lambda: pn.transition(NEURON, at(0.1), [0, 0], 0, 0.1), "no meaning for a transition"),
        (lambda: pn.transition_log_density(NEURON, at(0.1), [0, 0], 0, 0.1, [0, 0]), "no meaning"),
        (
            lambda: pn.fit(NEURON, None, solver=at(0.1)),
            "no meaning for the transition density of a",
        ),
        (lambda: pn.plot(pn.solve(NEURON, at(0.1), 8), view="budget"), "no meaning with a"),
    ],
)
def test_what_has_no_meaning_says_so(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_ranges_that_loosen_a_pass_are_dropped_though_its_horizon_is_later():
    search = Search(0.01, 2**18, 11, 1e-3)
    assert search.take(Pass(1e-3, Status.FINE, 1143, 1.0, 0.05, 88)) and search.uses_ranges
    assert not search.take(Pass(search.epsilon, Status.FINE, 640, 1.0, 0.79, 89))
    assert not (search.uses_ranges or search.is_done)


def test_tolerances_that_are_out_of_reach_all_spend_the_budget_on_the_same_path():
    model = LORENZ.with_span(0, 30)
    loose, *tighter = (out_of_reach(model, at(each, 30_000), 16)[0] for each in (1e-2, 1e-3, 1e-9))
    assert loose.steps_taken.sum() > 15_000
    for solution in tighter:
        assert_array_equal(solution.mean, loose.mean)


def test_a_long_oscillation_that_is_out_of_reach_is_not_called_chaos():
    model = pn.parse_model("dx = v dt; dv = -sin(x) dt; x(0) = 2; v(0) = 0; t = 0 .. 3000")
    _, message = out_of_reach(model, at(1e-6, 20_000), 16)
    assert "chaos" not in causes_in(message)


def test_one_brownian_path_serves_any_number_of_reported_steps():
    fine = pn.sample_brownian(NEURON, 1024)
    few, many = (pn.solve(NEURON, at(1e-4), steps, brownian=fine) for steps in (8, 64))
    assert_allclose(few.mean, many.mean[:, ::8], atol=5e-4)


@pytest.mark.parametrize(
    "text",
    [
        "dx = (0.5 y - x) dt + 0.1 dW; dy = (x - 0.5 y) dt - 0.1 dW; dz = (x + y - 1) dt; x(0) = 1",
        "dx = (sin(t) - x) dt + 0.5 dW; dy = (sin(t) - y) dt + 0.5 dW; dz = (x - y) dt; x(0) = 0",
    ],
)
def test_a_balance_that_stays_zero_leaves_the_tolerance_in_reach(text):
    solution = pn.solve(pn.parse_model(f"{text}; y(0) = 0; z(0) = 0; t = 0 .. 5"), at(1e-3), 32, 4)
    assert solution.steps_taken.sum(axis=1).max() < 5000
    assert np.abs(solution.mean[..., 2]).max() < 1e-13


def test_only_a_program_is_told_of_max_steps():
    with warns(OUT_OF_REACH) as cautions:
        solution = pn.solve(NEURON, at(1e-6, max_steps=100), 10)
    (on_a_page,) = run_of(problem_of(solution)).cautions()
    assert "max_steps" in cautions[OUT_OF_REACH] and "max_steps" not in on_a_page
