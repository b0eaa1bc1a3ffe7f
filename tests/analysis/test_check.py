import json
import math
import re
from types import SimpleNamespace

import jax.numpy as jnp
import numpy as np
import pytest

import pnsde_core as pn
from benchmarks.check import fresh_errors
from pnsde_core.analysis.check.band import BAND_FALLS_SHORT, Coverage, band_coverage
from pnsde_core.analysis.check.behaviour import JACOBIAN_NOT_FINITE, stiffness
from pnsde_core.analysis.check.noise import REACHES_BOUNDARY
from pnsde_core.analysis.check.run import check_with_progress
from pnsde_core.analysis.check.statistics import largest_shift
from pnsde_core.analysis.check.survey import take_survey
from pnsde_core.solvers.calibrate import FITTED_INSTEAD
from pnsde_core.solvers.conditional.edge import (
    FELL_BACK_AT_EDGE,
)
from pnsde_core.solvers.tolerance.shortfall import OUT_OF_REACH
from tests.cautions import warns
from tests.evidence import statistical


def check(text, **options):
    report = pn.check(pn.parse_model(text), **options)
    json.dumps(report.to_dict(), allow_nan=False)
    assert all(finding.summary and finding.next_step for finding in report.findings.values())
    return report


def warnings(report):
    return {topic for topic, finding in report.findings.items() if finding.verdict == "warning"}


WELL = "dx = (x - x^3) dt + dW\nx(0) = 1\nt = 0 .. 2"
# Tests that differ only in their parameters share these equations, and so their compiled programs.
LINEAR = "dx = k (m - x) dt + s dW; x(0) = {x0}; k = {k}; m = {m}; s = {s}"
EXPLOSIVE = "dx = x^2 dt + s dW; x(0) = {x0}; s = {s}"


def linear(x0=1, k=1, m=0, s=1):
    return LINEAR.format(x0=x0, k=k, m=m, s=s)


def test_a_fine_model_passes_with_the_largest_step_that_will_do():
    report = check(WELL)
    assert {finding.verdict for finding in report.findings.values()} == {"pass"}
    order = report.findings["order"].measured
    assert order["order"] == pytest.approx(1.5, abs=2 * order["standard_error"])

    model = pn.parse_model(WELL)
    fine = pn.sample_brownian(model, 2048, 2000, seed=99)
    truth = pn.reference(model, fine)

    def error(steps):
        mean = pn.solve(model, report.solver, brownian=fine.coarsen(2048 // steps)).mean
        return np.sqrt(((mean - truth[:, :: 2048 // steps]) ** 2).mean(axis=0)).max() / truth.std()

    assert error(report.steps) <= 0.01 < error(report.steps // 2)


def test_a_tighter_tolerance_asks_for_more_steps():
    loose, tight = (check(linear(), tolerance=t) for t in (0.0016, 0.0001))
    assert tight.steps == 4 * loose.steps  # The conditional solver has order 2 here.


def test_a_grid_too_coarse_for_the_band_gets_a_note_and_a_remedy():
    report = check(linear(), tolerance=0.1)
    band = report.findings["coverage"]
    assert report.passed and band.measured["coverage"]["x"] < 0.9
    assert band.summary.code == BAND_FALLS_SHORT and "steps, where it covers" in band.next_step
    assert report.findings["recommendation"].next_step.startswith(band.next_step)


def test_stiff():
    report = check(linear(k=1000))
    assert warnings(report) == {"stiffness"}
    assert report.findings["stiffness"].measured["ekf0_stable_step"] == pytest.approx(
        2e-3, rel=0.01
    )


def test_stiffness_that_comes_later_and_is_past_any_equal_step_gets_a_tolerance():
    report = check("dx = -1e9 t^8 x dt + dW\nx(0) = 1")
    assert warnings(report) == {"stiffness"} and report.solver.tolerance
    assert report.findings["recommendation"].measured["equal_steps"] is None


@pytest.mark.xdist_group("oregonator")
@pytest.mark.statistical
def test_the_oregonator_is_stiff_and_finite_and_the_advice_holds_on_fresh_paths():
    model = pn.load_model("oregonator")
    report = pn.check(model)
    assert (
        warnings(report) == {"stiffness"} and report.findings["finite"].measured["share_lost"] == 0
    )
    assert report.solver.tolerance and fresh_errors(model, report, paths=64)["error"] <= 0.01


def test_a_long_span_alone_is_not_stiffness():
    model = pn.parse_model(linear(x0=0, k=2, s=0.5)).with_span(0, 250)
    report = pn.check(model)
    assert report.passed and not report.findings["stiffness"].measured["stiff"]
    assert report.solver == pn.Solver("conditional") and report.steps <= 2048
    assert fresh_errors(model, report, paths=32)["error"] <= 0.01


def test_blow_up():
    report = check(EXPLOSIVE.format(x0=2, s=0.1))
    measured = report.findings["finite"].measured
    assert (warnings(report), report.solver) == ({"finite"}, None)
    assert (measured["cause"], measured["share_lost"]) == ("blow-up", 1)
    assert measured["median_time"] == pytest.approx(0.5, abs=0.01)


def test_a_blow_up_on_some_paths():
    report = check(EXPLOSIVE.format(x0=0.5, s=1))
    assert 0.05 < report.findings["finite"].measured["share_lost"] < 0.5
    assert report.findings["recommendation"].verdict == "skipped"


def test_leaving_the_domain():
    report = check("dx = -sqrt(x) dt + dW\nx(0) = 0.01")
    assert warnings(report) == {"finite"}
    assert report.findings["finite"].measured["cause"] == "domain"


def test_a_jacobian_that_the_chain_rule_makes_nan():
    typed = check("dx = -x sqrt(x^2) dt\nx(0) = 0")
    assert typed.passed
    assert typed.findings["stiffness"].measured["fastest_decay"] == 0
    assert typed.findings["noise"].measured["none"] == ["x"]

    naive = pn.check(pn.SDE(lambda x, t: -x * jnp.sqrt(x**2), lambda t: 0, 0))
    assert naive.findings["stiffness"].summary.code == JACOBIAN_NOT_FINITE
    assert (warnings(naive), naive.solver.linearisation) == ({"stiffness"}, "ekf0")


@pytest.fixture(scope="module")
def chaos():
    model = pn.load_model("lorenz").with_span(0, 30)
    return model, pn.check(model)


@pytest.mark.xdist_group("lorenz")
@pytest.mark.sweep
def test_chaos_has_a_horizon_and_then_statistics(chaos):
    _, report = chaos
    found, advice = (report.findings[topic].measured for topic in ("reference", "recommendation"))
    assert warnings(report) == {"reference"} and found["chaotic"] and advice["statistics_hold"]


@pytest.mark.statistical
@pytest.mark.xdist_group("lorenz")
def test_the_horizon_and_the_statistics_of_chaos_hold_against_a_fine_reference(chaos):
    model, report = chaos
    found = report.findings["reference"].measured
    with warns(OUT_OF_REACH):
        solution = pn.solve(model, report.solver, report.steps, paths=8)
    truth = pn.reference(model, solution.brownian(2**17))[:, :: 2**17 // report.steps]
    errors = (np.sqrt(((solution.mean - truth) ** 2).mean(axis=0)) / truth.std(axis=(0, 1))).max(1)
    assert found["horizon"] > 1 and errors[solution.t <= found["horizon"]].max() < 0.01 < errors[-1]
    drawn = pn.plot(report, coordinates="z")
    height = pn.reference(model, pn.sample_brownian(model, 4096, 256, seed=5))[:, 2048:, 2].mean()
    assert [np.mean(drawn.data[k].y[64:]) for k in (1, 3)] == pytest.approx([height] * 2, abs=0.2)
    end = float(re.search(r"end the span at t = ([\d.]*\d)", str(report.findings["reference"]))[1])
    assert end == found["span_that_holds"]
    assert pn.check(model.with_span(0, end)).findings["reference"].verdict == "pass"


@pytest.mark.exhaustive
def test_a_limit_cycle_is_not_chaos_and_gets_a_solver_that_holds():
    text = "dx = y dt; dy = (100 (1 - x^2) y - x) dt + 0.5 dW; x(0) = 2; y(0) = 0; t = 0 .. 300"
    report = check(text)
    found = report.findings["reference"].measured
    assert (found["chaotic"], found["holds_by_range"]) == (False, True)
    solution = pn.solve(pn.parse_model(text), report.solver, report.steps, seed=5)
    assert solution.horizon[0] == 300


@pytest.mark.parametrize("rate, is_stiff", [(1, False), (2000, True)])
def test_a_phase_or_a_running_sum_is_not_a_slow_coordinate(rate, is_stiff):
    text = (
        "dx = k (10 cos(p) - x) dt + 0.1 dW; dp = 2 pi dt; dy = x^2 dt\n"
        f"x(0) = 0; p(0) = 0; y(0) = 0; k = {rate}; t = 0 .. {4 if is_stiff else 256}"
    )
    survey = take_survey(pn.parse_model(text), 0.01, 0, 8)
    assert stiffness(survey).measured["stiff"] == is_stiff


def test_the_stable_step_allows_for_the_noises_slope():
    model = pn.parse_model("dx = -3x dt + sqrt(3) x dW; x(0) = 1; t = 0 .. 10")
    summary = stiffness(take_survey(model, 0.01, 0, 8)).summary
    step = float(re.search(r"steps up to ([\d.]*\d)", summary)[1])
    assert 0.25 < step < 0.45
    pn.solve(model, pn.Solver("conditional"), math.ceil(10 / step))  # It does not warn.


@pytest.mark.parametrize(
    "change, moved",
    [
        (lambda x: x, {None}),
        (lambda x: x + 0.5, {"the mean of x", "the 50% quantile of x"}),
        (lambda x: 1.5 * x, {"the spread of x"}),
    ],
)
def test_statistics_that_move_are_told_from_sampling_error(change, moved):
    samples = np.random.default_rng(0).normal(size=(30, 2, 200, 1, 1)).repeat(9, axis=3)
    found = [largest_shift(one, change(other), ("x",), 0.01)[0] for one, other in samples]
    assert sum(each in moved for each in found) >= (29 if moved == {None} else 22)


def test_rounding_far_from_zero_is_not_taken_for_a_kink():
    assert check(linear(x0=5e6, m=5e6, s=0.001)).passed


def test_plain_growth_is_not_chaos():
    assert check("dx = x dt\nx(0) = 1\nt = 0 .. 20").passed


def test_each_coordinate_is_judged_on_its_own_scale():
    text = "dx = -x dt + 100 dW1\ndy = -10y dt + 3s dW2\nx(0) = 100\ny(0) = s\ns = {}"
    small, large = check(text.format(0.01)), check(text.format(100))
    assert small.passed
    assert small.steps == large.steps > check(linear(x0=100, s=100)).steps
    scale = small.findings["recommendation"].measured["scale"]
    assert 30 < scale["x"] < 100 and 0.003 < scale["y"] < 0.01


def test_where_the_noise_reaches():
    text = "dx = sign(y) dt\ndy = dW\ndz = -z dt\nx(0) = 0\ny(0) = 0\nz(0) = 1"
    reach = check(text, tolerance=0.3).findings["noise"].measured
    assert reach == {"direct": ["y"], "through_drift": ["x"], "none": ["z"]}


@pytest.mark.parametrize("tolerance", [0, -1, np.nan, "1%"])
def test_a_bad_tolerance(tolerance):
    with pytest.raises(ValueError, match="tolerance must be"):
        pn.check(pn.load_model("double-well"), tolerance)


def test_the_same_model_gets_the_same_report_and_each_finding_is_told():
    told, model = [], pn.parse_model(WELL)
    report = check_with_progress(model, 0.01, 0, False, told.append)
    assert report.to_dict() == pn.check(model).to_dict()
    assert {finding.topic: finding for finding in told} == report.findings
    with pytest.raises(ValueError, match="no statistics"):
        pn.plot(report, view="statistics")


def test_costly_filters_are_compared_on_request():
    model = pn.parse_model(WELL).with_span(0, 60)
    unasked, asked = (pn.check(model, 0.003, filters=each).errors for each in (False, True))
    assert set(unasked["algorithm"]) == {"conditional"} and "mixture" in set(asked["algorithm"])


@pytest.mark.exhaustive
def test_the_worst_of_fifty_coordinates_is_allowed_its_sampling_error():
    ring = "dx{0} = (x{1} + x{2} - 3x{0}) dt + 0.5 dW{0}; x{0}(0) = 1\n"
    report = check("".join(ring.format(i, (i + 1) % 50, (i - 1) % 50) for i in range(50)))
    band = report.findings["coverage"]
    assert min(band.measured["coverage"].values()) < 0.9
    assert band.verdict == "pass"


@pytest.mark.parametrize("width, alarms", [(1.0, range(2)), (0.5, range(38, 41))])
def test_coverage_raises_few_false_alarms_and_sees_a_narrow_band(width, alarms):
    rng, names = np.random.default_rng(0), tuple(map(str, range(50)))
    walks = rng.normal(size=(40, 20, 64, 50)).cumsum(axis=2) / np.sqrt(np.arange(1, 65))[:, None]
    assert sum(bool(Coverage.of(z / width, names).short) for z in walks) in alarms


def test_a_drift_that_is_undefined_at_the_end():
    finite = check("dx = (1-x)/(1-t) dt + dW\nx(0) = 0").findings["finite"]
    assert finite.measured["cause"] == "undefined"
    assert "at t = 1, the end" in finite.summary and "t = 0.99" in finite.next_step
    assert check("dx = (1-x)/(1-t) dt + dW\nx(0) = 0\nt = 0 .. 0.99").solver


def test_the_cheapest_solver_is_recommended():
    smooth = pn.check(pn.load_model("double-well"))
    rough = check("dx = -sign(x) dt + dW; x(0) = 0", tolerance=0.03)
    assert smooth.solver == pn.Solver(order=3, eta=smooth.solver.eta) and smooth.passed
    assert "fitted η" in smooth.findings["recommendation"].next_step
    # The recommendation has its band with no calibration, and takes the one that others need.
    solution = pn.solve(pn.load_model("double-well"), smooth.solver, smooth.steps, 200, seed=1)
    truth = pn.reference(solution.model, solution.brownian(32 * smooth.steps))
    assert pn.coverage(pn.z_scores(solution, truth)) > 0.9
    with warns(FITTED_INSTEAD, category=UserWarning):
        assert pn.calibrate(solution, "local").calibration == "mle"
    assert set(smooth.errors["algorithm"]) == {"mixture", "conditional"}
    assert rough.solver == pn.Solver("mixture", variant="drift_only")


@pytest.mark.parametrize(
    "name, commute, order", [("lotka-volterra", True, 1.5), statistical("heston", False, 0.5)]
)
def test_the_order_that_is_expected_follows_from_whether_the_noises_commute(name, commute, order):
    report = pn.check(pn.load_model(name))
    assert report.passed and report.solver == pn.Solver("conditional")
    assert report.findings["commutation"].measured == {"commute": commute}
    assert report.findings["order"].measured["expected"] == order
    assert report.findings["order"].verdict == "pass"


def test_a_boundary_that_no_path_reaches():
    model = pn.load_model("cox-ingersoll-ross")
    assert pn.check(model).findings["boundary"].measured["share_of_paths"] == 0


@pytest.mark.exhaustive
def test_a_boundary_that_most_paths_reach():
    model = pn.load_model("cox-ingersoll-ross")
    reached = pn.check(model.with_params(kappa=0.5, sigma=0.4), tolerance=0.1).findings["boundary"]
    assert reached.verdict == "warning" and reached.measured["share_of_paths"] > 0.5
    assert reached.summary.code == REACHES_BOUNDARY and "band is too narrow" in reached.summary


def test_the_distance_outside_the_domain_is_given():
    model = pn.load_model("heston").with_params(xi=1)
    with warns(FELL_BACK_AT_EDGE) as cautions:
        lowest = pn.solve(model, pn.Solver("conditional"), 40, paths=2000).mean.min(axis=(0, 1))
    assert "its edge at 0" in cautions[FELL_BACK_AT_EDGE]
    for name, value in zip(model.names, lowest, strict=True):
        assert (f"{name} reaches {value:.3g}" in cautions[FELL_BACK_AT_EDGE]) == (value < 0)


def test_each_verdict_on_the_band_is_that_of_the_coordinate_that_it_names():
    z = np.random.default_rng(0).standard_normal((64, 200, 2)) / [1, 30]
    survey = SimpleNamespace(model=SimpleNamespace(names=("F", "a")), t=np.arange(200))
    finding = band_coverage(survey, SimpleNamespace(z=z), [], 200)
    assert "on F, its worst coordinate. About right. On a it is too wide" in finding.summary
    assert "a factor of about 30." in finding.summary and "safe" not in finding.next_step
    assert "safe" in band_coverage(survey, SimpleNamespace(z=z / 30), [], 200).next_step
