import pytest

import pnsde_core as pn
from pnsde_core.analysis.bands import balanced_etas, verdict
from pnsde_core.analysis.failures import dependence_on_units, known_failure
from pnsde_core.analysis.reference.truth import ground_truth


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
    assert bool(known_failure(model, pn.Solver("mixture", "ekf1"))) == fails
    assert not known_failure(model, pn.Solver("mixture", "ekf1", variant="drift_only"))
    assert not known_failure(model, pn.Solver("gaussian", "ekf1"))


@pytest.mark.parametrize("name, biased", [("oscillator", True), ("double-well", False)])
def test_marginalised_ekf1s_bias_needs_a_coordinate_with_no_noise_of_its_own(name, biased):
    model, solver = pn.load_model(name), pn.Solver("marginalised", "ekf1")
    errors = pn.convergence(model, [solver], [64, 1024], 256).errors
    coarse, fine = errors.loc[errors["measure"] == "strong global", "error"]
    assert (fine > 0.9 * coarse) if biased else (fine < 0.1 * coarse)
    assert ("may escape" not in known_failure(model, solver)) == biased


def test_the_sweeps_eta_gives_a_z_ratio_of_one():
    model = pn.load_model("fitzhugh-nagumo")
    truth = ground_truth(model, 32, paths=64, seed=0)
    theta, eta, _ = balanced_etas(truth, pn.Solver("mixture", "ekf1")).iloc[4]
    solution = pn.solve(model, pn.Solver("mixture", "ekf1", theta, eta), brownian=truth.brownian)
    assert pn.z_ratio(pn.z_scores(solution, truth.paths)) == pytest.approx(1)


@pytest.mark.parametrize(
    "covered, ratio, expected",
    [
        (0.95, 1.0, "About right."),
        (1.0, 0.006, "Too wide, by a factor of about 170."),
        (0.5, 2.9, "Too narrow, by a factor of about 2.9."),
        (0.7, 0.3, "Too narrow in places"),
        (float("nan"), float("nan"), "Undefined"),
    ],
)
def test_verdicts(covered, ratio, expected):
    assert verdict(covered, ratio).startswith(expected)


@pytest.mark.parametrize("units, error", [(1, 0.34), (10, 0.014)])
def test_ekf1s_dependence_on_units_is_named_where_it_bites(units, error):
    model = pn.parse_model(
        f"dx = {units} v dt; dv = (-100 x dt + 0.1 dW)/{units}; x(0) = 1; v(0) = 0; t = 0 .. 6"
    )
    solver, truth = (
        pn.Solver("mixture", "ekf1", variant="drift_only"),
        ground_truth(model, 1024, 1, 0),
    )
    errors = (truth.solve(solver).solution.mean - truth.paths)[..., 0]
    assert errors.std() == pytest.approx(error, rel=0.1)
    reason = dependence_on_units(model, solver, 1024)
    assert "Measure v in larger units" in reason if units == 1 else reason is None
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
