import pytest

import pnsde_core as pn
from pnsde_core.analysis import bands
from pnsde_core.analysis.bands import balanced_etas
from pnsde_core.analysis.failures import (
    BIASED_NOISE,
    MAYBE_BIASED_NOISE,
    MISREAD_CURVATURE,
    dependence_on_units,
    known_failure,
)
from pnsde_core.analysis.reference import Request, truth_for
from pnsde_core.solvers.filters.units import UNEVEN_UNITS
from tests.cautions import codes_of


@pytest.mark.parametrize(
    "equations, fails",
    [
        ("dx = (x - x^3) dt + dW\ndy = dt", True),  # No curvature at the start.
        ("dx = (x - x^3 - y) dt\ndy = x dt + dW", False),  # Curved, but not along the noise.
        ("dx = y dt\ndy = (1 - x^2) y dt + dW", True),
        ("dx = sin(t) y dt + dW1\ndy = -x dt + dW2", False),
        ("dx = -x^3 dt + t dW\ndy = dt", True),  # No noise at the start.
        ("dx = -x^3 dt\ndy = dt", False),
        ("dx = sin(x - y) dt + dW\ndy = dW", False),  # The noise leaves x − y alone.
    ],
)
def test_mixture_ekf1_is_judged_by_the_models_equations(equations, fails):
    model = pn.parse_model(f"{equations}\nx(0) = 0\ny(0) = 1")
    found = codes_of([known_failure(model, pn.Solver("mixture", "ekf1"))])
    assert found == ({MISREAD_CURVATURE} if fails else set())
    assert not known_failure(model, pn.Solver("mixture", "ekf1", variant="drift_only"))
    assert not known_failure(model, pn.Solver("gaussian", "ekf1"))


@pytest.mark.parametrize("name, biased", [("oscillator", True), ("double-well", False)])
def test_marginalised_ekf1s_bias_needs_a_coordinate_with_no_noise_of_its_own(name, biased):
    model, solver = pn.load_model(name), pn.Solver("marginalised", "ekf1")
    errors = pn.convergence(model, [solver], [64, 1024], 256).errors
    coarse, fine = errors.loc[errors["measure"] == "strong global", "error"]
    assert (fine > 0.9 * coarse) if biased else (fine < 0.1 * coarse)
    assert known_failure(model, solver).code == (BIASED_NOISE if biased else MAYBE_BIASED_NOISE)


def test_the_sweeps_eta_gives_a_z_ratio_of_one():
    model = pn.load_model("fitzhugh-nagumo")
    truth = truth_for(Request(model, "shark", 32, paths=64, seed=0))
    theta, eta, _ = balanced_etas(truth, pn.Solver("mixture", "ekf1")).iloc[4]
    solution = pn.solve(model, pn.Solver("mixture", "ekf1", theta, eta), brownian=truth.brownian)
    assert pn.z_ratio(pn.z_scores(solution, truth.paths)) == pytest.approx(1)


@pytest.mark.parametrize(
    "covered, ratio, code, number",
    [
        (0.95, 1.0, bands.BAND_ABOUT_RIGHT, ""),
        (1.0, 0.006, bands.BAND_TOO_WIDE, " 170."),
        (0.5, 2.9, bands.BAND_TOO_NARROW, " 2.9."),
        (0.7, 0.3, bands.BAND_NARROW_IN_PLACES, " 30%"),
        (float("nan"), float("nan"), bands.BAND_UNDEFINED, ""),
    ],
)
def test_verdicts(covered, ratio, code, number):
    verdict = bands.verdict(covered, ratio)
    assert verdict.code == code and number in verdict


@pytest.mark.parametrize("units, error", [(1, 0.34), (10, 0.014)])
def test_ekf1s_dependence_on_units_is_named_where_it_bites(units, error):
    model = pn.parse_model(
        f"dx = {units} v dt; dv = (-100 x dt + 0.1 dW)/{units}; x(0) = 1; v(0) = 0; t = 0 .. 6"
    )
    solver = pn.Solver("mixture", "ekf1", variant="drift_only")
    truth = truth_for(Request(model, solver, 1024, 1, 0))
    errors = (truth.solve(solver).solution.mean - truth.paths)[..., 0]
    assert errors.std() == pytest.approx(error, rel=0.1)
    reason = dependence_on_units(model, solver, 1024)
    if units == 1:
        assert reason.code == UNEVEN_UNITS and "Measure v in larger units" in reason
    else:
        assert reason is None
    assert dependence_on_units(model, pn.Solver(variant="drift_only"), 1024) is None


def test_the_library_warns_of_units_as_the_page_does(recwarn):
    model = pn.parse_model(
        "dx = (-x + y/k) dt + 0.5 dW1; dy = (-y - k sin(x)) dt + 0.5k dW2; k = 1; x(0) = 1; "
        "y(0) = k; t = 0 .. 4"
    )
    solver, scaled = pn.Solver("mixture", "ekf1", variant="drift_only"), model.with_params(k=1e6)
    pn.solve(model, solver, 64)
    pn.solve(scaled, pn.Solver(variant="drift_only"), 64)
    assert not recwarn.list
    with pytest.warns(RuntimeWarning) as caught:
        pn.solve(scaled, solver, 64)
    assert [str(each.message) for each in caught] == [dependence_on_units(scaled, solver, 64)]
