"""These tests hold the solvers to closed forms on models with events."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pnsde_core as pn
from pnsde_core.engine.tree.path import Path
from pnsde_core.solvers.events import cautions
from pnsde_core.solvers.problem import Problem
from pnsde_core.solvers.solution import adaptive_record_of, stop_times
from pnsde_core.solvers.tolerance.audit import _past_events
from tests.cautions import warns
from tests.evidence import exhaustive, statistical
from tests.questions.closed_forms import chance_to_reach

SOLVER = pn.Solver("conditional", tolerance=0.01)
BARRIER = pn.parse_model("dx = dW; x(0) = 0; a = 1; b = 0\nwhen x > a + b t: stop")
NEURON = pn.load_model("integrate-and-fire")
BALL = pn.parse_model(
    "dx = v dt; dv = -g dt + s dW; x(0) = 1; v(0) = 0; g = 9.81; s = 0; k = 0.9; t = 0 .. 2.5\n"
    "when x < 0: v = -k v"
)
# The second level is met first, and the path is then put at c.
TWO_LEVELS = pn.parse_model(
    "dx = dt + s dW; x(0) = 0; s = 0.5; c = 0; t = 0 .. 4\nwhen x > 1.0001: stop\nwhen x > 1: x = c"
)
FIRST_BOUNCE = math.sqrt(2 / 9.81)


def assert_share(happened, exact):
    assert abs(happened.mean() - exact) < 3 * math.sqrt(exact * (1 - exact) / len(happened))


@pytest.mark.parametrize("a, b", [(1, 0), (0.5, 1), (1.5, -1)])
def test_a_tolerance_finds_the_crossings_between_its_reported_times(a, b):
    solution = pn.solve(BARRIER.with_params(a=a, b=b), SOLVER, steps=2, paths=5000)
    table = solution.events
    assert_share(np.isfinite(stop_times(solution)), chance_to_reach(a, b))
    assert list(table.columns) == ["path", "event", "t", "x"]
    assert set(table["event"]) == {"x > a + b t"}
    assert_allclose(table["x"], a + b * table["t"], atol=0.01)
    assert_array_equal(table["t"], stop_times(solution)[table["path"]])
    assert solution.steps_taken.sum(axis=1).mean() < 50


def test_a_stopped_path_keeps_its_state_and_is_not_lost():
    solution = pn.solve(BARRIER, SOLVER, paths=20)
    assert np.isinf(solution.diverged_at).all() and (solution.horizon == 1).all()
    assert len(solution.events) > 2
    for row in solution.events.itertuples():
        assert (solution.mean[row.path, solution.t >= row.t, 0] == row.x).all()
    assert (solution.at([0.9999]).mean[solution.events["path"], 0, 0] == solution.events["x"]).all()


def test_the_reference_finds_the_crossings_too():
    ends = pn.reference(BARRIER, pn.sample_brownian(BARRIER, 4, 5000))[:, -1, 0]
    assert_share(ends >= 1, chance_to_reach(1))


@pytest.mark.parametrize("scheme", ["euler-maruyama", exhaustive("implicit-euler")])
def test_a_classical_scheme_tests_the_ends_of_its_steps_and_warns(scheme):
    brownian = pn.sample_brownian(BARRIER, 16, 2000)
    with warns(cautions.MISSED_CROSSINGS):
        solution = pn.solve(BARRIER, scheme, brownian=brownian)
    beyond = brownian.B[..., 0].cumsum(axis=1) > 1
    expected = np.where(beyond.any(axis=1), (beyond.argmax(axis=1) + 1) / 16, np.inf)
    assert_array_equal(stop_times(solution), expected)
    assert_array_equal(solution.events["t"], expected[np.isfinite(expected)])


def test_a_classical_scheme_fires_the_same_events_under_jit():
    def solve(seed):
        return pn.solve(NEURON, "euler-maruyama", 64, 3, seed)

    with warns(cautions.MISSED_CROSSINGS):
        plain = solve(jax.random.key(1))
    traced = jax.jit(solve)(jax.random.key(1))
    assert_allclose(traced.mean, plain.mean, atol=1e-12)
    assert len(plain.events) > 9 and traced.events["t"].equals(plain.events["t"])


def banded_step(drift, diffusion, x, t, h, W, H):
    return x + W, h * jnp.eye(1)


@pytest.mark.parametrize("solver", [pn.Solver(), pn.Solver("conditional"), banded_step])
def test_a_band_on_equal_steps_is_refused(solver):
    with pytest.raises(ValueError, match=r"events.*tolerance=0\.01"):
        pn.solve(BARRIER, solver, 8)


def test_a_transition_is_refused():
    with pytest.raises(ValueError, match="events"):
        pn.transition(BARRIER, pn.Solver("conditional"), [0.0], 0.0, 0.1)


def test_a_condition_that_holds_at_the_start_fires_there():
    with warns(cautions.HOLDS_AT_START):
        solution = pn.solve(BARRIER, SOLVER, x0=[[2.0], [-9.0], [1.0]])
    assert solution.events[["path", "t", "x"]].to_numpy().tolist() == [[0, 0, 2], [2, 0, 1]]
    assert (solution.mean[0] == 2).all() and (solution.at([1e-4]).mean[0] == 2).all()
    with warns(cautions.HOLDS_AT_START, cautions.MISSED_CROSSINGS):
        solution = pn.solve(NEURON.with_start([5.0]), "euler-maruyama", 64)
    assert solution.events.iloc[0, 2:].tolist() == [0, 5] and solution.mean[0, 1, 0] < 1


def test_the_nearer_of_two_levels_in_one_step_prevents_the_other():
    table = pn.solve(TWO_LEVELS, SOLVER, paths=200).events
    assert set(table["event"]) == {"x > 1"}
    assert table.groupby("path")["t"].min().mean() == pytest.approx(1, abs=3 * 0.5 / 200**0.5)


def test_a_reset_beyond_its_own_level_fires_once_and_warns():
    model = pn.SDE(
        lambda x, t: 1.0,
        lambda t: 0.0,
        [0.0],
        t1=3,
        names=["path"],
        events=[pn.Event(lambda x, t: x[0] - 1, lambda x, t: x + 1)],
    )
    with warns(cautions.OVERRUNS):
        solution = pn.solve(model, SOLVER)
    assert solution.events.columns[-1] == "path_" and list(solution.events["event"]) == ["event 0"]
    assert solution.mean[0, -1, 0] == pytest.approx(4)


def test_a_small_reset_keeps_up_with_the_path():
    model = TWO_LEVELS.with_params(s=0, c=0.999).with_start([0.0])
    solution = pn.solve(model, SOLVER)
    assert set(solution.events["event"]) == {"x > 1"}
    assert solution.mean[0, -1, 0] == pytest.approx(1, abs=0.002)


def test_a_ball_bounces_when_it_should():
    solution = pn.solve(BALL, pn.Solver("conditional", tolerance=1e-5))
    flights = 2 * FIRST_BOUNCE * 0.9 ** np.arange(3)
    assert_allclose(solution.events["t"], flights.cumsum() - FIRST_BOUNCE, atol=1e-5)
    assert_allclose(solution.events["v"], -9.81 * flights / 2, atol=1e-4)


@pytest.mark.parametrize("k", [0, 0.5])
def test_a_ball_that_comes_to_rest_stays_on_the_floor_and_warns(k):
    with warns(cautions.ENDLESS):
        solution = pn.solve(BALL.with_params(k=k), SOLVER)
    at_rest = FIRST_BOUNCE * (1 + k) / (1 - k)
    assert adaptive_record_of(solution).totals["endless_from"] == pytest.approx(at_rest, abs=0.05)
    assert np.abs(solution.mean[0, solution.t > at_rest + 0.05]).max() < 0.05


@pytest.mark.statistical
def test_a_dose_at_a_round_time_is_on_time_and_within_its_band():
    model = pn.parse_model("dx = -x dt; x(0) = 0; t = 0 .. 4\nwhen t > 1: x = x + 1")
    solution = pn.solve(model, SOLVER)
    assert solution.events["t"].tolist() == pytest.approx([1], abs=2e-6)
    error = solution.mean[0, :, 0] - np.where(solution.t > 1, np.exp(1 - solution.t), 0)
    assert (np.abs(error) <= 1.96 * solution.std[0, :, 0]).all()


@pytest.mark.exhaustive
@pytest.mark.parametrize("condition", ["cos(2 pi t) < 0", "t - floor(t - 0.25) < 0.26"])
def test_a_dose_in_each_period_is_found_though_every_reported_time_looks_alike(condition):
    model = pn.parse_model(f"dx = -x dt; x(0) = 0; t = 0 .. 32\nwhen {condition}: x = x + 1")
    solution = pn.solve(model, pn.Solver("conditional", tolerance=1e-4), steps=4)
    times = np.arange(32) + 0.25
    assert_allclose(solution.events["t"], times, atol=1e-3)
    assert solution.mean[0, -1, 0] == pytest.approx(np.exp(times - 32).sum(), abs=2e-4)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "condition, first", [("exp(-(1000 (t - 5.1))^2) > 1/e", 5.099), ("abs(x - 5.1) < 0.001", 5.099)]
)
def test_a_narrow_window_is_found(condition, first):
    model = pn.parse_model(f"dx = dt; x(0) = 0; t = 0 .. 10\nwhen {condition}: stop")
    solution = pn.solve(model, pn.Solver("conditional", tolerance=1e-5))
    assert solution.events["t"].tolist() == pytest.approx([first], abs=1e-4)


@pytest.mark.statistical
def test_events_are_found_in_a_stiff_stretch():
    """As x lags y by 10⁻⁵, the intervals are 1 + 10⁻⁵."""
    model = pn.parse_model(
        "dx = -1e5 (x - y) dt; dy = dt; x(0) = 0; y(0) = 0; t = 0 .. 3.5\nwhen x > 1: x = 0, y = 0"
    )
    solution = pn.solve(model, pn.Solver("conditional", tolerance=1e-6))
    assert_allclose(solution.events["t"], (1 + 1e-5) * np.arange(1, 4), atol=3e-6)
    assert solution.steps_taken.sum() < 20_000  # Explicit steps would number 175,000.


@pytest.mark.exhaustive
def test_a_switch_that_noise_recrosses_fires_once_for_each_visit():
    model = pn.parse_model(
        "dT = (30 s - T) dt + 0.5 dW; ds = 0 dt; T(0) = 20; s(0) = 1; t = 0 .. 5\n"
        "when T > 22: s = 0\nwhen T < 18: s = 1"
    )
    names = pn.solve(model, SOLVER).events["event"].tolist()
    assert len(names) > 10 and names == (["T > 22", "T < 18"] * 99)[: len(names)]


@pytest.mark.parametrize(
    "line, spikes, fired_at",
    [
        ("when n >= 3: stop", 3, 3),
        exhaustive("when n > 3: stop", 4, 4),
        statistical("when 3 <= n: u = 0", 3, 3),
    ],
)
def test_a_counter_sets_off_an_event_at_once(line, spikes, fired_at):
    model = pn.parse_model(
        "dv = u dt; dn = 0 dt; du = 0 dt; v(0) = 0; n(0) = 0; u(0) = 1; t = 0 .. 7\n"
        f"{line}\nwhen v > 1: v = 0, n = n + 1"
    )
    solution = pn.solve(model, SOLVER)
    *_, last_spike, set_off = solution.events["t"]
    assert len(solution.events) == spikes + 1 and solution.mean[0, -1, 1] == spikes
    assert last_spike == pytest.approx(fired_at, abs=0.02) and set_off - last_spike < 1e-5


@pytest.mark.statistical
def test_timers_keep_time_and_a_date_may_be_the_end_of_the_span():
    model = pn.parse_model(
        "ds = dt; dy = 0 dt; s(0) = 0; y(0) = 0; t = 0 .. 3.1\n"
        "when s > 0.3: s = 0\nwhen t >= 3.1: y = s"
    )
    solution = pn.solve(model, SOLVER)
    assert_allclose(solution.events["t"], [*0.3 * np.arange(1, 11), 3.1], rtol=1e-7)
    assert solution.mean[0, -1, 1] == pytest.approx(0.1, abs=3e-7)


def test_a_wall_that_is_met_exactly_goes_on_holding():
    model = pn.parse_model(
        "dh = dt; dfull = 0 dt; h(0) = 0; full(0) = 0; t = 0 .. 4\nwhen h >= 1: h = 1, full = 1"
    )
    with warns(cautions.MISSED_CROSSINGS):
        solution = pn.solve(model, "euler-maruyama", 4, x0=[[0.0, 0], [1.0, 0]])
    assert_allclose(solution.mean[:, -1], 1)


@pytest.mark.parametrize("dose_at", [statistical(1), exhaustive(2.5)])
def test_a_path_that_is_thrown_beyond_a_level_does_not_bounce_on_it(dose_at):
    """The valve shuts once, at x = 2 or at the dose, and stays open from t = 3."""
    model = pn.parse_model(
        f"dx = u dt; du = 0 dt; x(0) = 0; u(0) = 1; d = {dose_at}; t = 0 .. 4\n"
        "when x > 2: u = 0\nwhen t > d: x = x + 5\nwhen t > 3: u = 1"
    )
    assert pn.solve(model, SOLVER).mean[0, -1, 0] == pytest.approx(min(dose_at, 2) + 6, abs=0.01)


@pytest.mark.statistical
def test_a_switch_does_not_fire_again_while_its_condition_holds():
    model = pn.parse_model(
        "dx = dt + 0.3 dW; ds = 0 dt; x(0) = 0; s(0) = 1; t = 0 .. 6\n"
        "when x > 1: s = 0\nwhen t > 5: s = 1"
    )
    assert (pn.solve(model, SOLVER, paths=100).mean[:, -1, 1] == 1).all()


IZHIKEVICH = pn.parse_model(
    "dv = (0.04 v^2 + 5 v + 150 - u) dt + 2 dW; du = 0.02 (0.2 v - u) dt\n"
    "v(0) = -65; u(0) = -13; t = 0 .. 200\nwhen v > 30: v = -65, u = u + 8"
)
WALL = pn.parse_model("dx = -dt + dW; x(0) = 0\nwhen x < 0: x = 0")


def band_against_a_tighter_pass(model, epsilon, paths=200):
    """Return the Z-scores of one pass, against one whose ε is 100 times smaller."""
    solver = pn.Solver("conditional", tolerance=1, max_steps=2**22)
    problem = Problem(model, solver, 16, paths, 0, None, None)
    own, truth = (problem.one_pass(each).states for each in (epsilon, epsilon / 100))
    error = own["x"] - truth["x"]
    error[np.abs(error) < 1e-13] = np.nan  # Until its first event, a path may be exact.
    return error / np.sqrt(np.einsum("...ii->...i", own["cov"]))


@pytest.mark.parametrize(
    "model, epsilon, paths",
    [
        (NEURON, 1e-3, 200),
        (NEURON, 1e-4, 200),
        (BALL.with_params(s=0.3), 1e-3, 200),
        (BALL.with_params(s=0.3), 1e-4, 200),
        exhaustive(IZHIKEVICH, 1e-3, 200),
        exhaustive(IZHIKEVICH, 1e-4, 200),
        exhaustive(WALL, 0.1 / 8, 100),
    ],
)
def test_the_band_carries_on_through_a_reset(model, epsilon, paths):
    z = band_against_a_tighter_pass(model, epsilon, paths)
    assert pn.coverage(z) > 0.9 and 0.5 < pn.z_ratio(z) < 1.3


@pytest.mark.exhaustive
@pytest.mark.parametrize("other", ["dW2", "dt"])
def test_a_coordinate_whose_only_error_is_a_noisy_crossings_time(other):
    model = pn.parse_model(f"dx = dW1; dy = {other}; x(0) = 0.9; y(0) = 0\nwhen x > 1: stop")
    with np.errstate(all="ignore"):  # Until it stops, the path is exact.
        z = band_against_a_tighter_pass(model, 1e-3, 400)[:, -1, 1]
    assert 0.75 < pn.coverage(z[np.isfinite(z)]) < 0.95


@pytest.mark.parametrize(
    "counts, x, expected",
    [
        ([0, 0, 1], [0, 0.999, 0.301], [0, 0.001, 0.001]),  # Late at the middle time.
        ([0, 0, 0], [0, 0.9, 0.6], [0, 0.3, 0.3]),  # Missed.
        ([0, 1, 2], [0, 0, 0.999], [0, 0, 0.699]),  # An event too many, from far below the level.
        ([0, 1, np.nan], [0, 0, np.nan], [0, 0, np.nan]),  # Lost.
    ],
)
def test_the_audit_excuses_a_late_event_and_not_a_missed_one(counts, x, expected):
    def walk(counts, x):
        state = {"x": np.c_[x], "firings": np.c_[counts], "before_firing": np.ones((3, 1, 1))}
        return Path.starting(0, state | {"countless_from": np.full((3, 1), np.inf)})

    one, other = walk([0, 1, 1], [0, 0, 0.3]), walk(counts, x)
    differences = np.abs(one.x - other.x)[:, 0]
    assert_allclose(_past_events(differences, one, other, np.array([0.01])), expected)
    one.state["countless_from"][:] = 0  # A wall excuses nothing.
    assert_allclose(_past_events(differences, one, other, np.array([0.01])), differences)


def test_the_audit_is_quiet_if_a_bounce_comes_just_before_the_end():
    solution = pn.solve(BALL.with_span(0, FIRST_BOUNCE + 1e-5), SOLVER, steps=1)
    assert not adaptive_record_of(solution).audit.alarmed


def test_no_reset_moves_a_path_that_has_stopped():
    with warns(cautions.MISSED_CROSSINGS):
        solution = pn.solve(TWO_LEVELS.with_params(s=0), "euler-maruyama", 3)
    assert solution.mean[0, :, 0] == pytest.approx([0, 4 / 3, 4 / 3, 4 / 3])


@pytest.mark.parametrize(
    "event, message",
    [
        (lambda: pn.Event(lambda x, t: x[0] > 1), r"return x\[0\] - 1"),
        (lambda: pn.Event(lambda x, t: x), r"one number.*shape \(2,\)"),
        (lambda: pn.Event(lambda x, t: x[0], lambda x, t: 0.0), "the whole new state"),
        (lambda: pn.Event(lambda x: x[0]), r"level\(x, t\)"),
        (lambda: pn.Event("x > 1"), "must be a function"),
        (lambda: pn.Event(lambda x, t: x[0], 0.0), "or None"),
        (lambda: "when x > 1: stop", "parse_model"),
    ],
)
def test_a_faulty_event_is_refused(event, message):
    with pytest.raises(ValueError, match=message):
        pn.SDE(lambda x, t: -x, lambda t: jnp.eye(2), [0.0, 0.0], events=[event()])
