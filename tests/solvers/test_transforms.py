"""`solve` and its companions work under jit, vmap, grad and jvp, with the right derivatives."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import pnsde_core as pn
from pnsde_core.solvers.filters.prior import FAMILIES, Prior

OU = pn.parse_model("dx = -k x dt + s dW; x(0) = 2 a; k = 2; s = 0.5; a = 0.5")
SPRING = pn.parse_model("dx = v dt; dv = -k sin(x) dt + s dW; x(0) = 1; v(0) = 0; k = 2; s = 0.5")
KEY = jax.random.key(0)
SLOW, RARE = pytest.mark.sweep, pytest.mark.exhaustive


def assert_slopes(function, values, step=1e-5):
    """Compare the gradient with differences of plain calls, which take the tuned back end.

    They are one-sided and of order 2, so a value may be at the edge of its range.
    """
    value, gradient = jax.jit(jax.value_and_grad(function))(values)
    assert value == pytest.approx(float(function(values)), rel=1e-10)
    for name in values:
        here, near, far = (function(values | {name: values[name] + k * step}) for k in range(3))
        slope = float(4 * near - 3 * here - far) / (2 * step)
        assert gradient[name] == pytest.approx(slope, rel=1e-6, abs=1e-8), name


def test_eulers_derivatives_are_those_of_its_closed_form():
    def ours(k, s, a, B):
        model = OU.with_params(k=k, s=s, a=a)
        return pn.solve(model, "euler-maruyama", brownian=pn.Brownian(B, 0 * B)).mean[0, -1, 0]

    def exact(k, s, a, B):
        return (1 - k / 4) ** 4 * 2 * a + s * (1 - k / 4) ** np.arange(3, -1, -1) @ B[0, :, 0]

    at = 2.0, 0.0, 0.5, pn.sample_brownian(OU, 4).B
    for transform in (jax.jacrev, jax.jacfwd):
        found, expected = (jax.jit(transform(each, (0, 1, 2, 3)))(*at) for each in (ours, exact))
        jax.tree.map(lambda a, b: assert_allclose(a, b, rtol=1e-13), found, expected)


@SLOW
def test_the_sensitivity_of_a_mean_is_the_exact_laws():
    def mean(k):
        model = pn.SDE(lambda x, t: -k * x, lambda t: 0.0, [1.0])  # It closes over the tracer.
        return pn.solve(model, pn.Solver("conditional"), 32).mean[0, -1, 0]

    assert jax.grad(mean)(2.0) == pytest.approx(-np.exp(-2), rel=1e-7)


@SLOW
def test_a_solution_outlives_the_tracer_that_its_model_closed_over():
    def solve(k):
        return pn.solve(
            pn.SDE(lambda x, t: -k * x, lambda t: 0.0, [1.0]), pn.Solver(), 2, seed=2**70
        )

    solution = jax.jit(solve)(2.0)
    assert_allclose(solution.std, solve(2.0).std)
    with pytest.raises(ValueError, match="in the model's params"):
        solution.to_frame()


@SLOW
def test_a_derivative_that_does_not_exist_is_not_made_up():
    model = pn.parse_model("dx = -k x^n dt; x(0) = -1; k = 1; n = 3")
    slopes = jax.grad(lambda p: pn.solve(model.with_params(**p), "milstein", 1).mean.sum())(
        model.params
    )
    assert slopes["k"] == 1 and not abs(slopes["n"]) < 1e100


@pytest.mark.parametrize(
    "settings",
    [
        pytest.param({"algorithm": "mixture", "linearisation": "ekf1"}, marks=SLOW),
        pytest.param({"algorithm": "gaussian", "prior": "matern", "order": 2}, marks=RARE),
        pytest.param({"algorithm": "marginalised", "variant": "drift_only"}, marks=RARE),
    ],
    ids=lambda settings: settings["algorithm"],
)
def test_a_filters_gradient_at_theta_zero(settings):
    """The sum includes the start, where the variance is 0."""

    def loss(p):
        solver = pn.Solver(**settings, theta=p["theta"], eta=p["eta"])
        solution = pn.solve(SPRING.with_params(k=p["k"]).with_start(v=p["v"]), solver, 8, 9, KEY)
        return solution.sample.sum() + solution.std.sum()

    assert_slopes(loss, {"theta": 0.0, "eta": 1.3, "k": 2.0, "v": 0.0})


@pytest.mark.parametrize(
    "method", [pytest.param("mle", marks=SLOW), pytest.param("local", marks=RARE)]
)
def test_calibrated_z_scores_have_a_gradient(method):
    fine = pn.sample_brownian(OU, 64, 9)

    def loss(p):
        model, noise = OU.with_params(k=p["k"]), jax.tree.map(lambda a: p["gain"] * a, fine)
        solution = pn.solve(model, pn.Solver(variant="drift_only"), brownian=noise.coarsen(8))
        z = pn.z_scores(pn.calibrate(solution, method), pn.reference(model, noise))
        return jnp.nanmean(z**2)

    assert_slopes(loss, {"k": 2.0, "gain": 1.0})


@pytest.mark.filterwarnings("ignore:.*fell back")
@pytest.mark.parametrize(
    "solver",
    [
        pytest.param("milstein", marks=SLOW),
        *(
            pytest.param(s, marks=RARE)
            for s in ("heun", "implicit-euler", pn.Solver("conditional"))
        ),
    ],
    ids=str,
)
def test_a_root_of_a_negative_number_that_is_thrown_away_leaves_the_gradient_finite(solver):
    model = pn.parse_model("dx = k (0.04 - x) dt + s sqrt(x) dW; x(0) = 0.04; k = 1; s = 0.8")

    def mean(p):
        return pn.solve(model.with_params(**p), solver, 16, 50).mean[:, -1].mean()

    assert (pn.solve(model, solver, 16, 50).mean < 0).any()
    assert_slopes(mean, model.params, step=1e-8)  # Near the edge, the slope changes fast.


@RARE
def test_the_conditional_band_has_a_gradient_with_no_noise_and_no_variance():
    model = pn.parse_model("dx = -k x dt + s dW; dy = 0 dt; x(0) = 1; y(0) = 0; k = 1; s = 0")

    def loss(p):
        solution = pn.solve(model.with_params(**p), pn.Solver("conditional"), 4, 9)
        return solution.mean.sum() + 1e3 * solution.cov.sum() + solution.std[..., 1].sum()

    assert_slopes(loss, model.params)


@pytest.mark.parametrize(
    "prior, order", [("ioup", 1), *(pytest.param(p, 3, marks=RARE) for p in FAMILIES)]
)
def test_a_traced_prior_is_the_same_prior(prior, order):
    def over(theta, eta=1.5):
        return Prior.over(
            1.234, prior=prior, order=order, theta=theta, eta=eta, measurement_noise=0
        )

    traced = jax.jit(over)
    for theta in (0.0, 1e-3, 2.0, 300.0):
        expected = jax.tree.leaves(over(theta))
        assert_allclose(jax.tree.leaves(traced(theta)), expected, rtol=1e-9, atol=1e-12)
    assert np.isnan(traced(-1.0).l00)


def test_a_solution_and_a_brownian_pass_through_jit_and_vmap():
    def solve(k, key):
        brownian = pn.sample_brownian(OU, 8, 3, key)
        return brownian, pn.solve(OU.with_params(k=k), pn.Solver(), brownian=brownian, seed=key)

    ks, keys = jnp.array([1.0, 2.0]), jax.random.split(KEY, 2)
    batch = jax.jit(jax.vmap(solve))(ks, keys)
    assert batch[1].std.shape == (2, 3, 9, 1) and (batch[1].horizon == 1).all()
    with pytest.raises(ValueError, match="batch of solutions"):
        batch[1].to_frame()

    brownian, one = jax.tree.map(lambda leaf: leaf[1], batch)
    expected = pn.solve(OU, pn.Solver(), 8, 3, keys[1])
    assert_allclose(brownian.I, expected.brownian().I)
    assert_allclose(one.to_frame().iloc[:, 3:], expected.to_frame().iloc[:, 3:], atol=1e-14)
    assert_allclose(one.at([0.3]).std, expected.at([0.3]).std)
    assert_allclose(jax.jit(pn.calibrate)(expected).eta, pn.calibrate(expected).eta)


def test_a_lost_path_is_nan_and_so_is_the_gradient():
    model = pn.parse_model("dx = k x^2 dt; x(0) = 1; k = 1; t = 0 .. 3")

    def solve(k):
        return pn.solve(model.with_params(k=k), "heun", 32, x0=[[-1.0], [1.0]], throw=False)

    def loss(k):
        return (solution := solve(k)).mean.mean(), solution

    slope, traced = jax.jit(jax.grad(loss, has_aux=True))(1.0)
    with pytest.warns(pn.DivergenceWarning):
        expected = solve(1.0)
    assert np.isnan(slope) and np.isfinite(expected.diverged_at).tolist() == [False, True]
    assert_allclose(traced.mean, expected.mean, rtol=1e-12)
    assert_allclose(traced.diverged_at, expected.diverged_at)


SPAN = pn.parse_model("dx = -x dt; x(0) = 1; T = 1; t = 0 .. T")


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda _: pn.solve(OU, pn.Solver("conditional", tolerance=0.01)), "on equal steps"),
        (lambda T: pn.solve(SPAN.with_params(T=T), "heun", 4), "with_span"),
        (lambda k: pn.check(OU.with_params(k=k)), "outside the transform"),
        (lambda k: pn.solve(OU, pn.Solver(eta=k), 4).at([0.3]), "outside the transform"),
        (lambda k: pn.Solver("conditional", theta=k), "takes no theta"),
        (lambda k: pn.Solver(eta=jnp.array([k, k])), "single real number"),
        (lambda k: pn.solve(OU, "heun", 4, seed=k), "one JAX key"),
        (lambda k: pn.solve(OU, "heun", 4, seed=jax.random.split(KEY)), "jax.vmap"),
        (lambda k: pn.solve(OU, "heun", k.astype(int)), "static"),
    ],
)
def test_what_needs_numbers_is_refused_with_the_remedy(call, message):
    with pytest.raises(ValueError, match=message):
        jax.eval_shape(call, 1.0)
