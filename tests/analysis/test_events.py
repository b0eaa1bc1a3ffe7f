"""References, studies, charts, the check and the fit honour a model's events."""

import dataclasses
import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pnsde_core as pn
from pnsde_core.analysis.check.events import COUNTLESS, NEVER_FIRES
from pnsde_core.analysis.convergence.grid_study import EVENTS_AT_THE_ENDS
from pnsde_core.analysis.convergence.tolerance_study import PARTED_AT_EVENT
from pnsde_core.analysis.events.astride import ASTRIDE_EVENT
from pnsde_core.analysis.reference import Request, truth_for
from pnsde_core.analysis.trajectories import trajectories
from pnsde_core.cli import main
from pnsde_core.solvers.events.cautions import HOLDS_AT_START, MISSED_CROSSINGS
from tests.cautions import codes_of, may_warn, warns

pytestmark = pytest.mark.xdist_group("integrate-and-fire")

NEURON = pn.load_model("integrate-and-fire")
CALM = NEURON.with_params(sigma=0)  # It rises as 1.2 (1 − exp(−t)), and fires every ln 6.
SPIKES = np.log(6) * np.arange(1, 6)
TOLERANT = pn.Solver("conditional", tolerance=0.01)


def trace(figure, name):
    found = next(each for each in figure.data if each.meta == name)
    return np.asarray(found.x, float), np.asarray(found.y, float)


def test_a_classical_scheme_is_drawn_over_a_reference_that_finds_the_crossings():
    with warns(MISSED_CROSSINGS):
        solution = pn.solve(CALM, "euler-maruyama", 32)
        figure = pn.plot(solution)
    t, v = trace(figure, "Reference")
    assert_allclose(t[:-1][np.diff(v) < -0.9], SPIKES, atol=2e-3)
    t, v = trace(figure, "Euler–Maruyama: path")
    falls = np.diff(v) < 0
    # Euler's v is 1.2 (1 − (1 − h)ⁿ), which passes 1 after five steps.
    fired = 10 / 32 * np.arange(5, 32, 5), np.full(6, 1.2 * (1 - (22 / 32) ** 5))
    assert_allclose([t[:-1][falls], v[:-1][falls]], fired, rtol=1e-6)
    assert not np.diff(t)[falls].any()
    assert_allclose(trace(figure, "Event"), fired, rtol=1e-6)
    assert_allclose(trace(figure, "Level")[1], 1)


def test_a_time_astride_an_event_is_reported_and_left_out_of_the_rms_error():
    # The 30th of 50 times lies between the solver's spike and that of a higher threshold.
    model = CALM.with_span(0, 1.794 * 50 / 30)
    later = truth_for(Request(model.with_params(theta=1.001), TOLERANT, 50, 1, 0))
    found = trajectories(dataclasses.replace(later, model=model, solver_run=None), TOLERANT)
    assert_allclose(found.astride, [1.794])
    assert codes_of(found.cautions) == {ASTRIDE_EVENT}
    assert found.scores[0].error < 0.01 and found.scores[0].coverage < 1


@pytest.mark.statistical
@pytest.mark.parametrize("start, end", [(0, 3.75), (2, None)])
def test_a_stopped_path_is_drawn_at_rest_on_an_axis_that_ends_soon_after(start, end):
    model = pn.load_model("decision").with_params(sigma=0).with_start(x=start)  # It stops at t = 2.
    with may_warn(HOLDS_AT_START):
        figure = pn.plot(pn.solve(model, TOLERANT))
    t, x = trace(figure, "Conditional (ours) with a tolerance: mean")
    assert (t[-1], x[-1]) == pytest.approx((15, max(start, 1)), abs=0.005)
    assert figure.layout.xaxis.range == (end and (0, end))


def test_the_check_recommends_a_tolerance_and_counts_the_firings():
    report = pn.check(CALM)
    assert report.passed and report.solver.tolerance and report.errors["tolerance"].notna().all()
    assert report.findings["events"].measured["firings"] == {"v > theta": len(SPIKES)}
    assert report.findings["order"].verdict == "skipped"


@pytest.mark.parametrize(
    "model, verdict, code",
    [
        (CALM.with_params(I=0.5), "note", NEVER_FIRES),
        (CALM.with_start(v=2), "warning", HOLDS_AT_START),
        pytest.param(
            NEURON.with_params(v_reset=1).with_span(0, 2),
            "note",
            COUNTLESS,
            marks=pytest.mark.statistical,
        ),
    ],
)
def test_the_check_reports_what_is_odd_about_an_event(model, verdict, code):
    finding = pn.check(model, tolerance=0.1).findings["events"]
    assert (finding.verdict, finding.summary.code) == (verdict, code)


@pytest.mark.statistical
def test_missed_crossings_give_a_classical_scheme_the_order_one_half():
    model = NEURON.with_params(I=0.5, sigma=1, v_reset=1).with_span(0, 1)  # It has a wall.
    with warns(EVENTS_AT_THE_ENDS):
        study = pn.convergence(model, ["euler-maruyama"], [16, 64, 256], paths=200)
    assert study.fits.set_index("measure")["slope"]["strong global"] == pytest.approx(0.5, abs=0.15)


@pytest.mark.statistical
def test_a_study_of_tolerances_counts_the_paths_that_part_at_an_event():
    solvers = [TOLERANT, pn.Solver("conditional", tolerance=1e-4)]
    with warns(PARTED_AT_EVENT):
        errors = pn.convergence(NEURON, solvers, paths=256).errors
    loose, tight = errors["error"][errors["measure"] == "strong global"]
    assert tight < min(loose / 10, 1e-4)


@pytest.mark.parametrize(
    "call, remedy",
    [
        (lambda data: pn.fit(NEURON, data, ["I"]), "Remove its events"),
        (lambda data: pn.log_likelihood(NEURON, data, substeps=2), "Remove its events"),
        (lambda _: pn.convergence(NEURON, ["heun"], [4], reference="shark"), "Leave reference out"),
        (lambda _: pn.convergence(NEURON, [pn.Solver()], [4]), "tolerance=0.01"),
    ],
)
def test_what_would_ignore_an_event_refuses_it(call, remedy):
    with pytest.raises(ValueError, match=remedy):
        call(pd.DataFrame({"v": [0.0, 0.5, 0.2]}, index=[0.0, 1.0, 2.0]))


def test_the_command_solve_chooses_a_tolerance(capsys):
    assert main(["solve", "integrate-and-fire"]) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert_allclose(table["mean"], pn.solve(NEURON, TOLERANT).mean.ravel())
    assert main(["solve", "integrate-and-fire", "--algorithm", "mixture"]) == 2
    assert "--algorithm conditional --tolerance 0.01" in capsys.readouterr().err
