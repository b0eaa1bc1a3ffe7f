"""One table gives each classical scheme's order. diffrax says what it must converge to.

The models start at t₀ ≠ 0, depend on the time, and have more noises than coordinates.
"""

import functools

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import pnsde_core as pn
from pnsde_core.engine.diagnostics.stability import UNSTABLE_STEP
from pnsde_core.engine.linalg import solve_general
from pnsde_core.solvers.classical.milstein import AREAS_LEFT_OUT
from pnsde_core.solvers.conditional.edge import FELL_BACK_AT_EDGE
from pnsde_core.solvers.table import CLASSICAL, REFERENCES
from pnsde_core.solvers.thin_features import THIN_FEATURE
from tests.cautions import may_warn, warns
from tests.witness import GivenNoise, on_our_paths, terms

NOISES = {
    "additive": ("0.5 dW1 + 0.2 t dW3", "0.4 dW2"),
    "commuting": ("0.5 x {o}dW1 + 0.2 t x {o}dW3", "(0.6 + 0.4 sin(y)) {o}dW2"),
    "general": ("0.7 y {o}dW1 + 0.2 t x {o}dW3", "0.7 cos(x) {o}dW2"),
}
ORDERS = {
    "euler-maruyama": {"additive": 1, "commuting": 0.5, "general": 0.5},
    "milstein": {"additive": 1, "commuting": 1, "general": 0.5},
    "heun": {"additive": 1, "commuting": 1, "general": 0.5},
    "implicit-euler": {"additive": 1, "commuting": 0.5, "general": 0.5},
    "shark": {"additive": 1.5},
}
FINE, STEPS = 2**13, np.array([32, 64, 128, 256])


def cases():
    for scheme, orders in ORDERS.items():
        for noise in orders:
            yield pytest.param(scheme, noise, "", marks=pytest.mark.statistical)
            if noise != "additive":
                mark = pytest.mark.statistical if noise == "commuting" else pytest.mark.exhaustive
                yield pytest.param(scheme, noise, "∘ ", marks=mark)


def model_with(noise, circle=""):
    first, second = (each.format(o=circle) for each in NOISES[noise])
    return pn.parse_model(
        f"dx = (sin(y) - x/2) dt + {first}; dy = (cos(2 t) - x y/2) dt + {second}\n"
        "x(0.3) = 1; y(0.3) = 0.5; t = 0.3 .. 1.3"
    )


@functools.cache
def witness(noise, circle):
    model = model_with(noise, circle)
    fine = pn.sample_brownian(model, FINE, 256, seed=1)
    solver = diffrax.SRA1() if noise == "additive" else diffrax.Heun()
    return model, fine, on_our_paths(model, solver, fine)[:, -1]


@functools.cache
def errors(scheme, noise, circle):
    """Return the mean error on each grid of `STEPS`, and last on the witness's own."""
    model, fine, truth = witness(noise, circle)
    grids = [fine.coarsen(FINE // steps) for steps in (*STEPS, FINE)]
    ends = np.array([pn.solve(model, scheme, brownian=each).mean[:, -1] for each in grids])
    return np.linalg.norm(ends - truth, axis=2).mean(axis=1)


def test_the_table_has_every_scheme():
    assert set(ORDERS) == set(CLASSICAL)


@pytest.mark.filterwarnings("ignore:These noises do not commute")
@pytest.mark.parametrize("scheme, noise, circle", list(cases()))
class TestConvergence:
    def test_the_order(self, scheme, noise, circle):
        slope = -np.polyfit(np.log(STEPS), np.log(errors(scheme, noise, circle)[:-1]), 1)[0]
        # Terms of the next order still steepen the line on grids that a test can afford.
        assert -0.1 < slope - ORDERS[scheme][noise] < (0.45 if scheme == "shark" else 0.2)

    def test_the_limit(self, scheme, noise, circle):
        """The error goes on falling, down to the witness's grid. A wrong limit would stop it."""
        *_, coarse, fine = errors(scheme, noise, circle)
        assert fine < 1.5 * coarse * (STEPS[-1] / FINE) ** ORDERS[scheme][noise]


@pytest.mark.sweep
@pytest.mark.filterwarnings("ignore:These noises do not commute")
@pytest.mark.parametrize(
    "scheme, theirs", [("heun", diffrax.Heun()), ("milstein", diffrax.StratonovichMilstein())]
)
def test_each_step_is_diffraxs(scheme, theirs):
    model = model_with("general")
    ours, brownian = (solution := pn.solve(model, scheme, 16, 9)).mean[0], solution.brownian()
    fields = terms(model, GivenNoise(jnp.array(brownian.B[0]), None, model.t0, model.t1))

    def step(t, t_next, x):
        state = theirs.init(fields, t, t_next, x, None)
        return theirs.step(fields, t, t_next, x, None, state, False)[0]

    expected = jax.jit(jax.vmap(step))(solution.t[:-1], solution.t[1:], ours[:-1])
    assert_allclose(ours[1:], expected, atol=1e-14)


def test_implicit_euler_solves_its_equation_on_a_stiff_drift():
    model = pn.parse_model("dx = (cos(t) - 1000 x^3) dt + dW; x(0) = 30")
    solution = pn.solve(model, "implicit-euler", 8, 5)
    x, W = solution.mean[..., 0], solution.brownian().B[..., 0]
    drift = np.cos(solution.t[1:]) - 1000 * x[:, 1:] ** 3
    assert_allclose(np.diff(x), drift / 8 + W, rtol=1e-11, atol=1e-12)


@pytest.mark.sweep
@may_warn(THIN_FEATURE)
def test_implicit_euler_solves_it_beside_a_pole_and_beside_a_huge_coordinate():
    model = pn.parse_model("dx = 1/x dt + dW1; dy = -y dt + dW2; x(0) = 1e-12; y(0) = 1e10")
    solution = pn.solve(model, "implicit-euler", 20, 200)
    x, W = solution.mean[..., 0], solution.brownian().B[..., 0]
    pushed = x[:, :-1] + W
    assert_allclose(x[:, 1:], (pushed + np.sqrt(pushed**2 + 4 / 20)) / 2, rtol=1e-12)


def test_its_linear_solver_pivots():
    A, b = np.array([[0, 2, 1], [1e-20, 0, 3], [4, 1, 0.0]]), np.array([1, 2, 3.0])
    assert_allclose(jax.jit(solve_general)(A, b), np.linalg.solve(A, b), rtol=1e-14)


@pytest.mark.sweep
def test_implicit_euler_loses_a_step_that_has_no_solution_and_stays_on_a_jump():
    with pytest.raises(pn.DivergenceError, match="Newton"):  # y = 1 + y²/2 has no root.
        pn.solve(pn.parse_model("dx = x^2 dt; x(0) = 1"), "implicit-euler", 2)
    friction = pn.parse_model("dx = -sign(x) dt; dy = -y dt; x(0) = 0.3; y(0) = 1")
    x, y = pn.solve(friction, "implicit-euler", 64).mean[0].T
    assert_allclose(x, np.maximum(0.3 - np.arange(65) / 64, 0), atol=1 / 64)
    assert_allclose(y, (1 + 1 / 64) ** -np.arange(65.0), rtol=1e-12)  # The jump is not its concern.


@pytest.mark.sweep
@pytest.mark.parametrize("K", [0.1, 1e-4])
@may_warn(THIN_FEATURE)
def test_implicit_euler_keeps_to_its_side_of_a_pole_and_follows_a_decay_to_zero(K):
    model = pn.parse_model("dx = -10 x/(K + x) dt; x(0) = 10; K = 1; t = 0 .. 96")
    x, c = pn.solve(model.with_params(K=K), "implicit-euler", 512).mean[0, :, 0], 10 * 96 / 512
    assert x.min() >= 0 and x[-1] < 1e-290
    assert_allclose(x[1:] + c * x[1:] / (K + x[1:]), x[:-1], rtol=1e-12, atol=1e-290)


@pytest.mark.sweep
def test_each_limit_is_warned_of():
    with warns(AREAS_LEFT_OUT):
        pn.solve(model_with("general"), "milstein", 16, 9)
    with warns(UNSTABLE_STEP):  # The scheme damps this growth.
        pn.solve(pn.parse_model("dx = 12 x dt; x(0) = 1"), "implicit-euler", 4)
    # A step multiplies the second moment by (1 − 3h)² + 4h + 8h², and Euler–Maruyama's by 8h² less.
    noisy = pn.parse_model("dx = -3 x dt + 2 x dW; x(0) = 1; t = 0 .. 6")
    pn.solve(noisy, "euler-maruyama", 32)
    with warns(UNSTABLE_STEP):
        pn.solve(noisy, "milstein", 32)


@pytest.mark.exhaustive
@pytest.mark.parametrize("scheme", ["milstein", "heun", "implicit-euler"])
def test_a_root_that_reaches_zero_keeps_its_mean(scheme):
    model = pn.parse_model("dx = (0.04 - x) dt + 0.8 sqrt(x) dW; x(0) = 0.1")
    with warns(*[FELL_BACK_AT_EDGE] * (scheme == "heun")):
        ends = pn.solve(model, scheme, 512, 20_000).mean[:, -1, 0]
    assert ends.mean() == pytest.approx(0.04 + 0.06 / np.e, abs=3 * ends.std() / 20_000**0.5)


def test_a_classical_solution_claims_no_band():
    model = model_with("additive")
    solution = pn.solve(model, "milstein", 4, 2)
    assert np.isnan(solution.cov).all() and solution.to_frame()["std"].isna().all()
    assert (solution.sample == solution.mean).all() and pn.calibrate(solution) is solution
    with pytest.raises(ValueError, match="Milstein has no band"):
        pn.z_scores(solution, solution.mean)
    with pytest.raises(ValueError, match="no band between"):
        solution.at([0.5])


@pytest.mark.parametrize("scheme", sorted(set(CLASSICAL) - {"shark", "euler-maruyama"}))
def test_no_scheme_is_a_reference_by_being_in_the_table(scheme):
    model = model_with("additive")
    assert scheme not in REFERENCES
    with pytest.raises(ValueError, match="Unknown method"):
        pn.reference(model, pn.sample_brownian(model, 4), scheme)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda model: pn.solve(model, "millstein", 4), "Did you mean 'milstein'"),
        (lambda model: pn.solve(model, "conditional", 4), r"Solver\('conditional'\)"),
        (lambda model: pn.solve(model, "shark", 4), "needs additive noise"),
        (lambda model: pn.Solver("heun"), "in place of a Solver"),
    ],
)
def test_a_wrong_name_gets_its_remedy(call, message):
    with pytest.raises(ValueError, match=message):
        call(model_with("general"))
