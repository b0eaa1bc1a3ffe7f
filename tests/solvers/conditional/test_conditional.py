"""The conditional solver against known answers and closed forms."""

import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats
from scipy.integrate import quad_vec

import pnsde_core as pn
from pnsde_core.engine.noise import Parabolas
from pnsde_core.solvers.conditional.edge import (
    FELL_BACK_AT_EDGE,
)
from pnsde_core.solvers.conditional.step import Sources
from pnsde_core.solvers.solver import equal_step_run
from tests.cautions import may_warn

SOLVER = pn.Solver("conditional")
ANSWERS = json.loads(Path(__file__).with_name("conditional_answers.json").read_text())
NOISES = {
    "additive": ("0.2 dW1 + 0.1 t dW2", "0.3 cos(2t) dW1 - 0.4 dW2"),
    "ito": ("0.3 x y dW1 + 0.1 t dW2", "0.2 sin(x) dW1 - 0.4 y dW2"),
    "ito, near an edge": ("0.2 dW1", "3 sqrt(y) dW2"),
}
REACHES_ZERO = pn.load_model("cox-ingersoll-ross").with_params(kappa=0.5, theta=0.04, sigma=0.4)


def known_model(noise, form):
    one, other = NOISES[noise]
    padding = "".join(f"dz{i} = 0; z{i}(0.3) = 0\n" for i in range(3)) * (form == "large")
    model = pn.parse_model(
        f"dx = (y - x^3) dt + {one}; dy = (cos(t) - 2 sin(x) - x y) dt + {other}\n"
        f"x(0.3) = 0.7; y(0.3) = 0.4; t = 0.3 .. 0.675\n{padding}"
    )
    if form == "python":
        functions = (lambda *a, f=f: f(*a) for f in (model.drift, model.diffusion))
        return pn.SDE(*functions, model.x0, model.t0, model.t1, {}, calculus=model.calculus)
    return model


def agree(got, expected, tolerance=1e-9):
    assert_allclose(got, expected, rtol=0, atol=tolerance * np.abs(expected).max())


@pytest.mark.parametrize("form", ["typed", "python", "large"])
@pytest.mark.parametrize("noise", NOISES)
def test_known_answers(noise, form):
    model, known = known_model(noise, form), ANSWERS["cases"][noise]
    brownian = pn.Brownian([ANSWERS["B"]], [ANSWERS["I"]])
    with may_warn(FELL_BACK_AT_EDGE) as cautions:
        solution = pn.solve(model, SOLVER, brownian=brownian)
    agree(solution.mean[0, 1:, :2], known["mean"])
    agree(solution.cov[0, 1:, :2, :2], known["cov"])
    assert solution.fallbacks.tolist() == [known["fell_back"]]
    assert bool(cautions) == known["fell_back"][0]
    assert all("100.0%" in caution for caution in cautions.values())


@pytest.mark.parametrize("noise", ["additive", "ito"])
def test_the_known_parts_of_the_first_step(noise):
    """The answers give the parts before S acts, which keeps their generalised eigenvalues."""
    model, known = known_model(noise, "typed"), ANSWERS["cases"][noise]["first_step_parts"]

    def part(source):
        alone = Sources(**{name: float(name == source) for name in Sources._fields})
        parabolas = Parabolas(np.array([ANSWERS["B"]]), np.array([ANSWERS["I"]]))
        record = equal_step_run(model, SOLVER, 3, args=alone).run(1, parabolas)
        return record.states["cov"][0, 1]

    # It counts twice, as the bias holds it too. That leaves the bias's second column, squared.
    none, second = linalg.eigvalsh(part("ode") - 2 * np.array(known["ode"]))
    assert abs(none) < 1e-7 * np.max(known["ode"]) < 1e-3 * second
    for source in ("area", "curvature", "roughness"):
        expected = linalg.eigvalsh(known[source], known["bending"])
        agree(linalg.eigvalsh(part(source), part("bending")), expected, 1e-7)


@pytest.mark.parametrize("circle, growth", [("", 0.1 - 0.4**2 / 2), ("∘", 0.1)])
def test_geometric_brownian_motion_in_both_calculi(circle, growth):
    model = pn.parse_model(f"dS = 0.1 S dt + 0.4 S {circle} dW; S(1) = 2; t = 1 .. 2.5")
    brownian = pn.sample_brownian(model, 2048, 8)
    t, W = np.arange(1, 2049) * 1.5 / 2048, brownian.B[..., 0].cumsum(axis=1)
    exact = 2 * np.exp(growth * t + 0.4 * W)
    solution = pn.solve(model, SOLVER, brownian=brownian.coarsen(32))
    assert_allclose(solution.mean[:, 1:, 0], exact[:, 31::32], rtol=1e-7)
    assert_allclose(pn.reference(model, brownian, "euler-maruyama")[:, 1:, 0], exact, rtol=0.012)


def test_the_logistic_equation_against_its_exact_solution():
    model = pn.load_model("logistic")
    fine = pn.sample_brownian(model, 2**14, 200)
    h, B, H = 4 / 2**14, fine.B[..., 0], -fine.I[..., 0] / np.sqrt(6)
    exponent = np.pad(((1.5 - 0.125) * h + 0.5 * B).cumsum(axis=1), ((0, 0), (1, 0)))
    # Each step's integral of the exponential, to second order in its mean and its spread.
    rise = np.diff(exponent)
    pieces = h * np.exp(exponent[:, :-1] + rise / 2 + 0.5 * H) * (1 + rise**2 / 24 + 0.25 * h / 24)
    exact = np.exp(exponent) / (10 + 1.5 * np.pad(pieces.cumsum(axis=1), ((0, 0), (1, 0))))
    z = pn.z_scores(pn.solve(model, SOLVER, brownian=fine.coarsen(256)), exact[..., None])
    assert pn.coverage(z) == pytest.approx(0.95, abs=0.02)
    assert pn.z_ratio(z) == pytest.approx(1, abs=0.08)


def test_a_linear_models_exact_conditional_mean_and_covariance():
    A, sigma, h = np.array([[-1, 2], [-3, -0.5]]), np.array([[0.3, 0, 0.1], [0.2, 0.5, 0]]), 0.0625
    model = pn.SDE(lambda x, t: A @ x, lambda t: sigma, [1.0, -1.0], 0.5, 0.5 + 8 * h)
    brownian = pn.sample_brownian(model, 8)

    def integral(function):
        return quad_vec(lambda u: function(linalg.expm(A * h * (1 - u)) @ sigma, u), 0, 1)[0]

    # The response to white noise, less its projections on the parabola's two slopes.
    on_B, on_I = integral(lambda G, u: G), integral(lambda G, u: G * np.sqrt(6) * (2 * u - 1))
    unseen = h * (integral(lambda G, u: G @ G.T) - on_B @ on_B.T - on_I @ on_I.T / 2)
    x, P, Phi = model.x0, np.zeros((2, 2)), linalg.expm(A * h)
    for B, I in zip(brownian.B[0], brownian.I[0], strict=True):
        x, P = Phi @ x + on_B @ B + on_I @ I, Phi @ P @ Phi.T + unseen
    solution = pn.solve(model, SOLVER, brownian=brownian)
    agree(solution.cov[0, -1], P, 0.003)
    assert (np.abs(solution.mean[0, -1] - x) < 0.15 * solution.std[0, -1]).all()


def test_draws_have_the_bands_spread():
    model = pn.load_model("oscillator")
    solution = pn.solve(model, SOLVER, brownian=pn.sample_brownian(model, 32).repeat(4000))
    agree(np.cov((solution.sample - solution.mean)[:, -1].T), solution.cov[0, -1], 0.06)


@pytest.mark.parametrize("name, distance", [("clear", 0.012), ("reaches zero", 0.19)])
@pytest.mark.statistical
def test_the_square_root_processes_law(name, distance):
    model = pn.load_model("cox-ingersoll-ross") if name == "clear" else REACHES_ZERO
    kappa, theta, sigma = model.params.values()
    with may_warn(FELL_BACK_AT_EDGE) as cautions:
        solution = pn.solve(model, SOLVER, 64, 20_000, x0=np.full((20_000, 1), 0.04))
    scale = sigma**2 * (1 - np.exp(-2 * kappa)) / (4 * kappa)
    law = stats.ncx2(4 * kappa * theta / sigma**2, 0.04 * np.exp(-2 * kappa) / scale, scale=scale)
    ends = solution.mean[:, -1, 0]
    assert ends.mean() == pytest.approx(law.mean(), abs=3 * law.std() / 20_000**0.5)
    assert stats.kstest(ends, law.cdf).statistic < distance
    assert (solution.fallbacks.mean() > 0.01) == bool(cautions) == (name != "clear")


@pytest.mark.sweep
def test_a_change_of_units_changes_nothing():
    model = pn.load_model("sir")
    scale, slower = np.array([1e6, 1e-3]), 365.0

    def drift(x, t):
        return scale * model.drift(x / scale, t, model.params) / slower

    def diffusion(x, t):
        return scale[:, None] * model.diffusion(x / scale, t, model.params) / slower**0.5

    other = pn.SDE(drift, diffusion, scale * model.x0, t1=slower * model.t1, calculus="ito")
    one, two = (pn.solve(each, SOLVER, 64, 16) for each in (model, other))
    assert_allclose(two.mean / scale, one.mean, rtol=1e-9)
    assert_allclose(two.std / scale, one.std, rtol=1e-7)


def test_a_path_that_sits_on_a_kink_stays_finite():
    def drift(x, t):
        return -x * jnp.linalg.norm(x)

    solution = pn.solve(pn.SDE(drift, lambda t: np.zeros((2, 1)), [0, 0]), SOLVER, 4)
    assert_array_equal(solution.mean, 0)
    assert_array_equal(solution.cov, 0)


def test_nothing_is_evaluated_outside_the_span():
    def inside(t):
        return jnp.where((t >= 1) & (t <= 2), 1 / t, jnp.nan)

    model = pn.SDE(lambda x, t: -x * inside(t), inside, [1.0], 1, 2)
    brownian = pn.sample_brownian(model, 49)
    exact = (1 + brownian.B.sum()) / 2  # d(t x) = dW.
    assert pn.solve(model, SOLVER, brownian=brownian).mean[0, -1, 0] == pytest.approx(exact)


def test_loops_and_custom_derivatives_in_a_drift():
    def drift(x, t):
        halved = jax.lax.fori_loop(0, 2, lambda _, y: y / 2, x)
        return -jax.nn.relu(halved) - jax.lax.cond(t > -1, lambda: halved, lambda: x)

    solution = pn.solve(pn.SDE(drift, lambda t: 0, 1), SOLVER, 8)
    assert solution.mean[0, -1, 0] == pytest.approx(np.exp(-0.5))


def test_new_values_compile_nothing(compilations):
    model = pn.load_model("logistic")
    pn.solve(model, SOLVER, 16, 200)
    with compilations() as compiled:
        pn.solve(model.with_params(r=1, sigma=0.1).with_span(1, 2), SOLVER, 50, 300, seed=4)
    assert not compiled


def test_calibration_leaves_it_alone_and_other_solvers_never_fall_back():
    solution = pn.solve(pn.load_model("logistic"), SOLVER, 16, 200)
    assert pn.calibrate(solution, "local") is pn.calibrate(solution, "mle") is solution
    fallbacks = pn.solve(pn.load_model("double-well"), pn.Solver(), 32, 2).fallbacks
    assert (fallbacks.shape, fallbacks.dtype, fallbacks.any()) == ((2, 32), bool, False)


HESTON = pn.load_model("heston")


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: pn.Solver("conditional", "ekf1"), "takes no linearisation"),
        (lambda: pn.Solver("conditional", theta=1), "takes no theta"),
        (lambda: pn.Solver("conditional", eta=2), "takes no eta"),
        (lambda: pn.Solver("conditional", measurement_noise=1), "takes no measurement_noise"),
        (lambda: pn.Solver("conditional", variant="drift_only"), "takes no variant"),
        (lambda: pn.solve(HESTON, pn.Solver(), 4), r"Mixture EKF0 needs additive.*'conditional'"),
        (lambda: pn.transition(HESTON, pn.Solver("marginalised"), [1, 1], 0, 1), "'conditional'"),
        (lambda: pn.reference(HESTON, pn.sample_brownian(HESTON, 4), "shark"), "'conditional'"),
        (lambda: pn.convergence(HESTON, ["shark"], [4]), "ShARK needs additive"),
        (lambda: pn.convergence(HESTON, [SOLVER], [4], reference="euler-maruyama"), "cannot judge"),
        (lambda: pn.SDE(lambda x, t: x, lambda x, t: x, 1, calculus="Itô"), "'ito', 'strat"),
        (lambda: pn.SDE(lambda x, t: x, lambda t: 1, 1, calculus="ito"), r"diffusion\(x, t\)"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
