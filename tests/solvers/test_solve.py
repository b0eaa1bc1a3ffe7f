import tracemalloc

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pnsde_core as pn

FHN = pn.load_model("fitzhugh-nagumo")
EKF1 = pn.Solver("mixture", "ekf1")
ALGORITHMS = ["gaussian", "mixture", "marginalised"]


def decay(x, t):
    return -x


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_shapes_and_table(algorithm):
    solution = pn.solve(FHN, pn.Solver(algorithm), steps=20, paths=3)
    assert solution.t.shape == (21,)
    assert solution.mean.shape == solution.sample.shape == (3, 21, 2)
    assert solution.cov.shape == (3, 21, 2, 2)
    row = solution.to_frame().query("path == 2 and t == 1 and coordinate == 'w'").iloc[0]
    expected = solution.mean[2, -1, 1], solution.cov[2, -1, 1, 1] ** 0.5, solution.sample[2, -1, 1]
    assert tuple(row[["mean", "std", "sample"]]) == expected


def test_a_seed_means_the_paths_of_sample_brownian_however_they_are_tiled():
    solver = pn.Solver("gaussian", "ekf1")
    many = pn.solve(FHN, solver, steps=300, paths=600, seed=7)
    given = pn.solve(FHN, solver, brownian=pn.sample_brownian(FHN, 300, 600, seed=7), seed=7)
    assert_array_equal(many.sample, given.sample)
    assert_allclose(pn.solve(FHN, solver, 300, paths=2, seed=7).sample, many.sample[:2], atol=1e-12)


def test_new_values_compile_nothing(compilations):
    def run(model, solver, **options):
        solution = pn.solve(model, solver, **options)
        return pn.calibrate(solution, "local").sample, pn.calibrate(solution, "mle").sample

    text = "dx = -k x^5 dt + sigma dW\nx(0) = {}\nk = {}\nsigma = 0.1"
    with compilations() as first:
        run(pn.parse_model(text.format(1, 1)), pn.Solver(variant="drift_only"), steps=8)
    with compilations() as later:
        model = pn.parse_model(text.format(0.5, 2)).with_params(sigma=1).with_span(1, 1.5)
        run(model, pn.Solver(theta=2, eta=3, variant="drift_only"), steps=50, paths=2, seed=9)
    assert first
    assert not later


def test_an_integer_start_is_a_float_start():
    solutions = [pn.solve(pn.SDE(decay, jnp.cos, x0), EKF1, 8) for x0 in ([1], [1.0], 1)]
    assert_array_equal(solutions[0].mean, solutions[1].mean)
    assert_array_equal(solutions[2].mean, solutions[1].mean)


@pytest.mark.parametrize("m", [1, 2, 3])
def test_diffusions_of_any_width(m):
    sigma = np.arange(1.0, 2 * m + 1).reshape(2, m)
    model = pn.SDE(lambda x, t: 0 * x, lambda t: sigma, [0, 0])
    brownian = pn.sample_brownian(model, 4)
    solution = pn.solve(model, pn.Solver(), brownian=brownian)
    assert_allclose(solution.mean[0, -1], sigma @ brownian.B[0].sum(axis=0))


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_nothing_is_evaluated_outside_the_span(algorithm):
    def inside(t):
        return jnp.where((t >= 1) & (t <= 2), 1 / t, jnp.nan)

    model = pn.SDE(lambda x, t: -x * inside(t), inside, [1.0], 1, 2)
    brownian = pn.sample_brownian(model, 49)
    exact = (1 + brownian.B.sum()) / 2  # d(t x) = dW.
    solver = pn.Solver(algorithm, "ekf1", variant="drift_only")
    assert pn.solve(model, solver, brownian=brownian).sample[0, -1, 0] == pytest.approx(
        exact, abs=0.02
    )
    assert pn.reference(model, brownian)[0, -1, 0] == pytest.approx(exact, abs=1e-3)


def test_the_grid_ends_exactly():
    assert pn.solve(FHN.with_span(0, 0.3), pn.Solver(), steps=3).t[-1] == 0.3


@pytest.mark.parametrize("variant", ["paper", "drift_only"])
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_covariances_stay_sound_over_many_steps(algorithm, variant):
    cov = pn.solve(FHN, pn.Solver(algorithm, "ekf1", variant=variant), 2**14, paths=2).cov
    assert np.isfinite(cov).all()
    assert_array_equal(cov, cov.swapaxes(-1, -2))
    assert (np.linalg.eigvalsh(cov[:, 1:]) > 0).all()


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: pn.Solver(theta=-1), "theta must be 0 or greater; got -1"),
        (lambda: pn.Solver(eta=0), "eta must be greater than 0; got 0"),
        (lambda: pn.Solver(eta=np.nan), "eta must be finite; got nan"),
        (lambda: pn.Solver(theta="1"), "theta must be a single real number"),
        (lambda: pn.Solver(measurement_noise=-1), "measurement_noise must be 0 or greater"),
        (lambda: pn.Solver("kalman"), "'gaussian', 'mixture', 'marginalised'"),
        (lambda: pn.Solver("marginalized"), "Did you mean 'marginalised'"),
        (lambda: pn.Solver(linearisation="ukf"), "'ekf0', 'ekf1'"),
        (lambda: pn.Solver(variant="ours"), "'paper', 'drift_only'"),
        (lambda: pn.solve(FHN, pn.Solver(eta=1e-200), 4), "out of floating-point range"),
        (lambda: pn.solve(FHN, "mixture", 4), "Expected a Solver"),
        (lambda: pn.solve("stiff", EKF1, 4), "Expected a model; got 'stiff'.*load_model"),
        (lambda: pn.check("model.sde"), "Expected a model.*read_model"),
        (lambda: pn.sample_brownian("stiff", 4), "Expected a model"),
        (lambda: pn.reference(None, pn.sample_brownian(FHN, 4)), "Expected a model"),
        (lambda: pn.convergence("stiff", [EKF1], [4]), "Expected a model"),
        (lambda: pn.transition("stiff", pn.Solver("marginalised"), 0, 0, 1), "Expected a model"),
        (lambda: pn.calibrate(FHN), "Expected a Solution"),
        (lambda: pn.z_scores(np.ones(3), np.ones(3)), "Expected a Solution"),
        (lambda: pn.coverage([1j]), "real numbers"),
        (lambda: pn.read_model(3), "path of a file"),
        (lambda: pn.convergence(FHN, [EKF1], range(1, 20_000)), "past the limit"),
        (lambda: pn.convergence(FHN, [EKF1], range(1, 10**12)), "past the limit"),
        (lambda: pn.convergence(FHN, [EKF1], range(1, 200)), "past the limit"),
        (lambda: pn.parse_model("dx = dW; x(0) = 0; t = 0..1e308"), "another unit of time"),
        (lambda: pn.solve(FHN, EKF1), "needs a grid"),
        (lambda: pn.solve(FHN, EKF1, 0), "steps must be at least 1; got 0"),
        (lambda: pn.solve(FHN, EKF1, 0.1), "steps must be a whole number"),
        (lambda: pn.solve(FHN, EKF1, 4, paths=0), "paths must be at least 1; got 0"),
        (lambda: pn.solve(FHN, EKF1, 4, seed=-1), "seed must be at least 0"),
        (lambda: pn.solve(FHN, EKF1, 4, 3, x0=np.ones((3, 5))), r"\(3, 2\).*\(3, 5\)"),
        (lambda: pn.solve(FHN, EKF1, 4, x0=[[np.nan, 0]]), "x0 must be finite"),
        (lambda: pn.solve(FHN, EKF1, 4, brownian=pn.sample_brownian(FHN, 8)), "steps=4.*8 steps"),
        (
            lambda: pn.reference(FHN, pn.Brownian(np.ones((1, 4, 3)), np.ones((1, 4, 3)))),
            r"\(1, 4, 3\).*\(2, 1\)",
        ),
        (lambda: pn.reference(FHN, pn.sample_brownian(FHN, 4), "rk4"), "'euler-maruyama', 'shark'"),
        (lambda: pn.solve(FHN.with_params(eps=0), EKF1, 4), "drift is not finite at the start"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    "call",
    [
        lambda: pn.solve(FHN, EKF1, steps=1000, paths=10**8),
        lambda: pn.solve(FHN, EKF1, steps=10**10),
        lambda: pn.sample_brownian(FHN, steps=2**20, paths=10**6),
        lambda: pn.convergence(FHN, [EKF1], [2**19]),
        lambda: pn.convergence(FHN, [EKF1], [16], paths=10**12),
    ],
)
def test_too_much_is_refused_before_it_is_allocated(call):
    pn.solve(FHN, EKF1, 4)
    tracemalloc.start()
    with pytest.raises(ValueError, match="past the limit of"):
        call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6
