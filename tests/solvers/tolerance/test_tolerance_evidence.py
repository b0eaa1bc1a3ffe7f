"""The conditional solver with a tolerance, against closed forms, diffrax and known figures."""

import diffrax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import cumulative_trapezoid

import pnsde_core as pn
from pnsde_core.analysis.reference.adaptive import tightened
from pnsde_core.solvers.solution import adaptive_record_of, problem_of
from pnsde_core.solvers.tolerance.shortfall import OUT_OF_REACH
from tests.cautions import may_warn, warns
from tests.evidence import exhaustive
from tests.solvers import hard_models as hard
from tests.solvers.tolerance.causes import causes_in
from tests.witness import on_our_paths


def solved(model, tolerance, paths, steps=32, max_steps=None):
    solver = pn.Solver("conditional", tolerance=tolerance, max_steps=max_steps)
    return pn.solve(model, solver, steps, paths)


def assert_calibrated(z, z_ratio=(0.7, 1.25)):
    assert 0.9 < pn.coverage(z) < 0.98
    assert z_ratio[0] < pn.z_ratio(z) < z_ratio[1]


# The mean steps at each tolerance, as an independent prototype of the method measured them.
TABLE = {
    "fitzhugh-nagumo": {1e-2: 50, 1e-4: 287},
    "lorenz": {1e-2: 45, 1e-4: 284},
    "lotka-volterra": {1e-2: 34, 1e-4: 197},
    "stiff": {1e-2: 803, 1e-4: 6536},
    "relaxation-oscillator": {1e-2: 5605, 1e-3: 11_756},
    hard.FAST_WELL: {1e-2: 125, 1e-4: 785},
    hard.SQUARE_ROOT: {1e-2: 191, 1e-4: 1308},
    hard.SHORT_RATE: {1e-2: 150, 1e-3: 615},
    hard.FAST_CHASE: {1e-2: 15_067},
}


DEAR = "lotka-volterra", hard.SHORT_RATE, hard.FAST_CHASE


@pytest.mark.parametrize(
    "name",
    [exhaustive(n) if n in DEAR else n for n in TABLE],
    ids=lambda name: name.splitlines()[0],
)
@pytest.mark.statistical
def test_the_steps_and_the_band(name):
    model = pn.parse_model(name) if "=" in name else pn.load_model(name)
    for tolerance, steps in TABLE[name].items():
        paths = 32 if steps > 5000 else 512 if model.calculus else 128
        with may_warn(OUT_OF_REACH):
            solution = solved(model, tolerance, paths)
        assert adaptive_record_of(solution).misses(tolerance).sum() <= (5 if paths == 512 else 0)
        reference = tightened(solution)
        truth = reference.states["x"]
        assert solution.steps_taken.sum(axis=1).mean() == pytest.approx(steps, rel=0.2)
        z = pn.z_scores(solution, truth)
        if (name, tolerance) == ("relaxation-oscillator", 1e-2):
            assert_calibrated(z, (0.6, 0.8))  # The bias of its jumps makes this band wide.
        else:
            assert_calibrated(z)
        errors = np.abs(solution.mean - truth).max(axis=1) / reference.ranges
        assert np.mean(errors.max(axis=1) <= tolerance) > 0.87


@pytest.mark.statistical
def test_the_oregonator_takes_stiff_steps_unasked():
    """Explicit steps alone number about a million."""
    solution = solved(pn.load_model("oregonator"), 1e-2, 32)
    assert solution.steps_taken.sum(axis=1).mean() < 2000 and solution.mean.min() > 0
    assert_calibrated(pn.z_scores(solution, tightened(solution).states["x"]))


def brownian_motion(solution, steps):
    W = np.pad(solution.brownian(steps).B[..., 0].cumsum(axis=1), ((0, 0), (1, 0)))
    return np.linspace(solution.t[0], solution.t[-1], steps + 1), W


@pytest.mark.statistical
def test_the_logistic_equations_closed_form():
    solution = solved(pn.load_model("logistic"), 1e-3, 128)
    t, W = brownian_motion(solution, 2**15)
    growth = np.exp((1.5 - 0.5**2 / 2) * t + 0.5 * W)
    # The areas under the path make the trapezoids accurate enough to judge the solver by.
    bends = solution.brownian(2**15).I[..., 0] * -0.5 * (t[1] / np.sqrt(6)) * growth[:, 1:]
    integral = cumulative_trapezoid(growth, t, initial=0) + np.pad(
        bends.cumsum(1), ((0, 0), (1, 0))
    )
    exact = 0.1 * growth / (1 + 0.15 * integral)
    assert_calibrated(pn.z_scores(solution, exact[..., None]))


@pytest.mark.parametrize("end", [0.02, 20])
def test_a_stiff_equations_closed_form(end):
    text = f"du = -(500 + u) (1 - u^2) dt + (1 - u^2) dW; u(0) = 0; t = 0 .. {end}"
    solution = solved(pn.parse_model(text), 1e-3, 64)
    t, W = brownian_motion(solution, 32)
    assert_allclose(solution.mean[..., 0], np.tanh(W - 500 * t), atol=1e-3)
    assert solution.steps_taken.sum(axis=1).max() < 1500  # A stable explicit step is 1/500.


@pytest.mark.parametrize(
    "name, witness", [("fitzhugh-nagumo", diffrax.ShARK()), ("lotka-volterra", diffrax.SlowRK())]
)
@pytest.mark.statistical
def test_diffrax_lands_in_the_band_on_the_same_paths(name, witness):
    solution = solved(pn.load_model(name), 1e-2, 64)
    theirs = on_our_paths(solution.model, witness, solution.brownian(4096))
    assert_calibrated(pn.z_scores(solution, theirs))


def one_pass(like, epsilon, paths):
    """Loose steps, as a bias would show most there."""
    return problem_of(like)._replace(paths=paths).one_pass(epsilon)


@pytest.mark.statistical
def test_choosing_steps_does_not_bias_a_martingale_whose_noises_do_not_commute():
    """z = ∫ x dW₂ has the mean 0 and the variance t²/2, which is also its covariance with xy."""
    model = pn.parse_model(
        "dx = dW1; dy = dW2; dz = x dW2; x(0) = 0; y(0) = 0; z(0) = 0; t = 0 .. 1"
    )
    run = one_pass(solved(model, 0.1, 1, steps=1), 0.1, paths := 10_000)
    (x, y, z), steps = run.states["x"][:, -1].T, run.states["steps"][:, -1]
    square = z**2 + run.states["cov"][:, -1, 2, 2]
    assert steps.std() > 0.1 * steps.mean()
    for values, exact in ((z, 0), (square, 1 / 2), (x * y * z, 1 / 2), (z * y, 0)):
        assert abs(values.mean() - exact) < 3.5 * values.std() / paths**0.5


@pytest.mark.exhaustive
def test_the_heston_price_is_right_where_the_tolerance_is_out_of_reach():
    """Andersen (2008) gives 13.085. Equal steps give 15.1 with 160. One loose pass is enough."""
    model = pn.load_model("heston").with_params(mu=0, kappa=0.5, theta=0.04, xi=1, rho=-0.9)
    model, paths = model.with_start([100, 0.04]).with_span(0, 10), 3000
    with warns(OUT_OF_REACH) as coarse:
        solved(model, 0.01, 20, steps=10, max_steps=100)
    with warns(OUT_OF_REACH) as fine:
        few = solved(model, 0.01, 2, steps=10)
    assert "boundary" in causes_in(coarse[OUT_OF_REACH]) & causes_in(fine[OUT_OF_REACH])
    assert "even statistics may be biased" in coarse[OUT_OF_REACH]
    assert "fair draw" in fine[OUT_OF_REACH]
    run = one_pass(few, 0.01, paths)
    payoff = np.maximum(run.states["x"][:, -1, 0] - 100, 0)
    assert run.misses(0.01).mean() > 0.9 and run.states["steps"][:, -1].mean() < 2200
    assert payoff.std() / paths**0.5 < 0.3
    assert payoff.mean() == pytest.approx(13.085, abs=3 * payoff.std() / paths**0.5)
