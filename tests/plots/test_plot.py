import subprocess
import sys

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
