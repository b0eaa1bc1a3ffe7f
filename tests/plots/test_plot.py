import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import pnsde_core as pn
from pnsde_core.plots.views import bands
from pnsde_core.plots.views.runs import GivenRun

pytestmark = pytest.mark.xdist_group("ornstein-uhlenbeck")

MODEL = pn.load_model("ornstein-uhlenbeck")


@pytest.fixture(scope="module")
def solution():
    return pn.solve(MODEL, pn.Solver(), steps=32, seed=3)


def errors(figure):
    return next(t.y for t in figure.data if t.meta.endswith("mean") and t.yaxis == "y2")


def test_plotting_needs_no_streamlit():
    script = (
        "import sys, pnsde_core as pn\n"
        "pn.plot(pn.solve(pn.load_model('ornstein-uhlenbeck'), pn.Solver(), 8)).to_json()\n"
        "sys.exit('streamlit' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_a_given_truth_is_the_one_drawn():
    fine = pn.sample_brownian(MODEL, 1024, seed=1)
    truth, solution = (
        pn.reference(MODEL, fine),
        pn.solve(MODEL, pn.Solver(), brownian=fine.coarsen(32)),
    )
    expected = (truth[0, ::32] - solution.mean[0])[:, 0]
    assert_allclose(errors(pn.plot(solution, truth=truth)), expected, atol=1e-8)
    # With none given, the reference follows the same parabolas, and differs only in finer detail.
    assert_allclose(errors(pn.plot(solution)), expected, atol=0.1 * abs(expected).max())


def test_bands_that_share_a_reference_warn_of_it_once():
    fine = pn.sample_brownian(MODEL, 1024, paths=4, seed=1)
    truth = pn.reference(MODEL, fine).copy()
    truth[-1, -1] = float("nan")
    solution = pn.solve(MODEL, pn.Solver(), brownian=fine.coarsen(32))
    runs = [GivenRun.of(each, truth, None) for each in (solution, pn.calibrate(solution))]
    drawing = bands.coverage.draw(runs)
    assert len(drawing.measured) == 2 and len(drawing.cautions) == 1


@pytest.mark.parametrize(
    "options, message",
    [
        ({"view": "bands"}, "z-scores"),
        ({"view": "phase"}, "two coordinates"),
        ({"view": "budget"}, "needs the conditional solver"),
        ({"view": "prior", "step": 33}, "33"),
        ({"classical": "milstien"}, "Did you mean 'milstein'"),
        ({"classical": [len]}, "plot a list"),
        ({"coordinates": "y"}, "'y'"),
        ({"truth": [[1.0, 2.0]]}, "shape"),
    ],
)
def test_bad_options_are_named(solution, options, message):
    with pytest.raises(ValueError, match=message):
        pn.plot(solution, **options)


def test_what_cannot_be_plotted_is_named(solution):
    other = pn.solve(pn.load_model("fitzhugh-nagumo"), pn.Solver(), 32)
    for result, message in ((MODEL, "takes a solution"), ([solution, other], "coordinates")):
        with pytest.raises(ValueError, match=message):
            pn.plot(result)


def euler_by_hand(brownian):
    x = [1.0]
    for increment in brownian.B[0, :, 0]:
        x.append(x[-1] * (1 - 2 / brownian.steps) + 0.5 * increment)
    return np.array(x)


def drawn(figure, name, axis="y"):
    return next(trace.y for trace in figure.data if trace.meta == name and trace.yaxis == axis)


def test_classical_schemes_are_drawn_beside_a_solution_once_each(solution):
    figure = pn.plot(solution, classical=["milstein", "euler-maruyama"], euler=True)
    for name in ("Euler–Maruyama", "Milstein"):  # With additive noise they are one scheme.
        assert_allclose(drawn(figure, name), euler_by_hand(solution.brownian()), atol=1e-6)
        assert [trace.meta for trace in figure.data].count(name) == 2
    assert pn.plot(solution, euler=True) == pn.plot(solution, classical="euler-maruyama")


def test_a_solution_with_no_band_is_drawn_with_none(solution):
    bare = pn.solve(MODEL, "euler-maruyama", steps=32, seed=3)
    figure = pn.plot(bare)
    assert {trace.meta for trace in figure.data} == {"Reference", "Euler–Maruyama: path"}
    path = drawn(figure, "Euler–Maruyama: path")
    assert_allclose(path, euler_by_hand(bare.brownian()), atol=1e-6)
    ours, theirs = (note.text for note in pn.plot([solution, bare]).layout.annotations)
    assert "Coverage" in ours and "Coverage" not in theirs and "No band" in theirs
    assert {trace.meta for trace in pn.plot(bare, view="steps").data} == {"Path", "Step size"}
    for view in ("z-scores", "coverage", "widths", "transition"):
        with pytest.raises(ValueError, match=f"'{view}' needs .*; got Euler–Maruyama"):
            pn.plot([solution, bare], view=view)


def test_the_band_of_a_users_step_is_judged_and_its_name_stays_text():
    def step(drift, diffusion, x, t, h, W, H):
        return x + h * drift(x, t) + diffusion(x, t) @ W, h**3 * jnp.eye(1)

    step.__name__ = "<a href='x'>mine</a>"
    fine = pn.sample_brownian(MODEL, 1024, seed=1)
    truth, coarse = pn.reference(MODEL, fine), fine.coarsen(32)
    own = pn.solve(MODEL, step, brownian=coarse)
    variance = np.cumsum((1 - 2 / 32) ** (2 * np.arange(32))) / 32**3
    z = (truth[0, ::32, 0] - euler_by_hand(coarse))[1:] / np.sqrt(variance)
    figure = pn.plot(own, truth, view="z-scores")
    assert_allclose(figure.data[-1].y[1:], z, rtol=1e-5)
    for each in (figure, pn.plot(own, truth, view="coverage"), pn.plot([own, own], truth)):
        headings = " ".join(note.text for note in each.layout.annotations)
        assert f"Coverage {np.mean(np.abs(z) < 1.96):.0%}" in headings
        assert "<a" not in headings + "".join(trace.name for trace in each.data)


def test_a_solution_from_under_a_transform_is_drawn_like_any_other(solution):
    batch = jax.vmap(lambda _: pn.solve(MODEL, pn.Solver(), steps=32, seed=3))(jnp.arange(2))
    with pytest.raises(ValueError, match="batch of solutions"):
        pn.plot(batch)
    first = jax.tree.map(lambda leaf: leaf[0], batch)
    found, expected = (drawn(pn.plot(each, view="steps"), "Mean") for each in (first, solution))
    assert_allclose(found, expected, atol=1e-6)
