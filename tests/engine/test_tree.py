"""The tree of Brownian paths, and the segments that keep a pulse from being stepped over."""

import re

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import pnsde_core as pn
from pnsde_core.engine.noise import Parabolas
from pnsde_core.engine.tree import nodes
from pnsde_core.engine.tree.segments import segments_of
from pnsde_core.solvers.tolerance.shortfall import OUT_OF_REACH, UNFOUND_PULSES
from tests.cautions import warned, warns
from tests.evidence import statistical
from tests.solvers.tolerance.causes import causes_in

pytestmark = pytest.mark.xdist_group("tree")

TWO_NOISES = pn.parse_model("dx = dW1; dy = dW2; x(1) = 0; y(1) = 0; t = 1 .. 2.234")
SOLVER = pn.Solver("conditional", tolerance=1e-3)


def test_the_halves_have_the_law_of_a_fine_path_given_the_whole():
    """Against Gaussian conditioning of W and H, as sums over 2,000 small increments."""
    h, n, count = 1.234, 2000, 400_000
    middles = (np.arange(n) + 0.5) / n

    def weights(start, end):
        inside, u = (middles > start) & (middles < end), (middles - start) / (end - start)
        return [inside * 1.0, inside * (0.5 - u)]

    A = np.array([*weights(0, 0.5), *weights(0.5, 1), *weights(0, 1)])
    C, (W, H) = A @ A.T * h / n, (0.7, -0.2)
    gain = C[:4, 4:] @ np.linalg.inv(C[4:, 4:])
    given = np.full((2, count, 1), [[[W]], [[-np.sqrt(6) * H]]])
    left, right = nodes.split(nodes.keys_of(3, count), np.full(count, 77), np.float64(h), *given)
    drawn = np.hstack([left.B, -left.I / np.sqrt(6), right.B, -right.I / np.sqrt(6)])
    assert_allclose(drawn.mean(axis=0), gain @ [W, H], atol=2e-3)
    assert_allclose(np.cov(drawn.T), C[:4, :4] - gain @ C[4:, :4], atol=6e-4)


def test_the_leaves_are_independent_and_normal_and_merge_back():
    solution = pn.solve(TWO_NOISES, pn.Solver(), 3, 20_000, seed=5)
    fine, roots = solution.brownian(24), pn.sample_brownian(TWO_NOISES, 3, 20_000, seed=5)
    assert_allclose(fine.coarsen(8).B, roots.B, atol=1e-14)
    assert_allclose(fine.coarsen(8).I, roots.I, atol=1e-14)
    assert_allclose(solution.brownian(96).coarsen(4).I, fine.I, atol=1e-14)
    white = np.hstack([fine.B, fine.I * np.sqrt(2)]).reshape(20_000, -1) / np.sqrt(1.234 / 24)
    assert_allclose(np.cov(white.T), np.eye(96), atol=0.04)
    assert np.mean(white**4) == pytest.approx(3, abs=0.03)
    assert abs(np.mean(white[1:] * white[:-1])) < 0.003


def test_the_generator_is_splitmix64():
    """The first outputs of the published algorithm for the seed 1234567."""
    found = nodes.hashed(np.array([1234567], np.uint64), np.arange(1, 4))
    assert found.tolist() == [6457827717110365317, 3203168211198807973, 9817491932198370423]


def test_nodes_of_any_level_are_those_of_the_grids():
    roots = pn.sample_brownian(TWO_NOISES, 12, 2)
    forest = nodes.Forest(3, 1.234, Parabolas(roots.B, roots.I), nodes.keys_of(0, 2))
    wanted = np.array([3, 9, 17, 100, 200, 47])
    for k, (node, level) in enumerate(zip(wanted, forest.levels_of(wanted), strict=True)):
        grid = forest.on_grid(3 << level)
        assert_allclose(forest.at(wanted).I[:, k], grid.I[:, node - (3 << level)], atol=1e-15)


def dose_of(rate, **params):
    values = "".join(f"; {name} = {value!r}" for name, value in params.items())
    model = pn.parse_model(f"dx = ({rate}) dt + 1e-9 dW; x(0) = 0; t = 0 .. 24{values}")
    return pn.solve(model, SOLVER, 7).mean[0, -1, 0]


@pytest.mark.parametrize("start", [0, 1e-4, 8.1, 11.9995, 12, 24 / 7, 17.123456, 23.999])
def test_a_dose_shows_wherever_it_falls(start):
    text = "dx = (-0.1x + D (sign(t-a) - sign(t-a-0.001))/2) dt + 0.1 dW; x(0) = 0; t = 0 .. 24"
    model = pn.parse_model(f"{text}; a = {start:.17f}; D = 1000")
    dosed, plain = (pn.solve(each, SOLVER, 24) for each in (model, model.with_params(D=0)))
    exact = 1e4 * np.expm1(1e-4) * np.exp(-0.1 * (dosed.t - start)) * (dosed.t > start + 9e-4)
    done = ~((dosed.t > start) & (dosed.t < start + 9e-4))
    assert_allclose((dosed.mean - plain.mean)[0, done, 0], exact[done], atol=1e-3)


@pytest.mark.parametrize(
    "rate, exact",
    [
        ("exp(-((t - 7.3)/1e-5)^2)", 1e-5 * np.pi**0.5),
        statistical("1/((t - 7.3)^2 + 1e-10)", 1e5 * np.pi),
        statistical("tanh(1e5 (t - 3.3)) - tanh(1e5 (t - 3.301))", 2e-3),
        ("floor(t/0.7) - floor(t/0.7 - 0.001)", 35 * 7e-4),
        statistical("floor(30 t) - floor(30 t - 0.01)", 0.24),
        statistical("max(sin(2 pi t) - 0.99999, 0)", 24 * 4 / 3 * 1e-5 * 2e-5**0.5 / (2 * np.pi)),
        statistical("exp(1e6 (cos(2 pi (t - 0.37)) - 1))", 24 / (2e6 * np.pi) ** 0.5),
    ],
)
def test_bells_and_trains_of_pulses_are_not_stepped_over(rate, exact):
    assert dose_of(f"({rate})/k", k=float(exact)) == pytest.approx(1, abs=2e-3)


@pytest.mark.statistical
def test_a_spike_in_a_table_on_a_steep_trend_is_not_stepped_over():
    times = np.array([0, 0.3, 0.3001, 0.3002, 1])
    values = 1e4 * times + [0, 0, 100, 0, 0]
    model = pn.SDE(lambda x, t: jnp.interp(t, times, values)[None] - 1e4 * t, lambda t: 0.0, [0.0])
    assert pn.solve(model, SOLVER, 1).mean[0, -1, 0] == pytest.approx(0.01, rel=2e-3)


def test_a_burst_of_noise_is_not_stepped_over():
    model = pn.parse_model("dx = 50 (sign(t - 8.9) - sign(t - 8.9001)) dW; x(0) = 0; t = 0 .. 24")
    # Its two ends are placed to about 10⁻¹¹, which the band of a few paths shows.
    with warns(OUT_OF_REACH) as cautions:
        solution = pn.solve(model, SOLVER, 4, 2000)
    assert re.search(r"on \d\d? of 2,000 paths", cautions[OUT_OF_REACH])
    assert causes_in(cautions[OUT_OF_REACH]) == {"rounding"}
    assert solution.mean[:, -1].std() == pytest.approx(1, abs=0.05)


@pytest.mark.sweep
def test_more_pulses_than_can_be_found_are_owned_up_to():
    with warned(RuntimeWarning) as cautions:
        dose_of("floor(1e4 t) - floor(1e4 t - 0.01)")
    assert UNFOUND_PULSES in cautions


def test_segments_cover_the_span_once_and_smooth_shapes_need_none():
    def segments(rate):
        return segments_of(pn.parse_model(f"dx = {rate} dt + dW; x(0) = 0; t = 0 .. 24"), 5).nodes

    found = segments("sign(sin(t) - 0.3)")
    size = 0.5 ** np.floor(np.log2(found // 5))
    assert_allclose(found * size - 5, np.cumsum(size) - size, atol=1e-13)
    assert size.sum() == 5 and 1e-13 < size.min() < 1e-10
    assert segments("(t - 9)^2").tolist() == [5, 6, 7, 8, 9]
