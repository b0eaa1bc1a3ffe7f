"""A solver with a tolerance, in studies and figures."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pnsde_core as pn
from pnsde_core.analysis.convergence.tolerance_study import TOLERANCE_MISSED
from pnsde_core.analysis.full_path import full_path_of
from pnsde_core.solvers.tolerance.shortfall import OUT_OF_REACH
from tests.cautions import warned, warns
from tests.solvers import hard_models as hard
from tests.solvers.tolerance.causes import causes_in

pytestmark = pytest.mark.xdist_group("tolerance")

NAME = "Conditional (ours) with a tolerance"
NEURON = pn.load_model("fitzhugh-nagumo")


def at(tolerance, max_steps=None):
    return pn.Solver("conditional", tolerance=tolerance, max_steps=max_steps)


def trace(figure, name):
    return next(each for each in figure.data if each.meta == name)


def test_a_study_of_tolerances_gives_error_against_steps_and_time():
    study = pn.convergence(NEURON, [at(1e-4), at(1e-2), at(1e-3)], paths=600)
    rows = study.errors.query("measure == 'strong global'")
    assert rows["tolerance"].tolist() == [1e-2, 1e-3, 1e-4] and set(rows["solver"]) == {NAME}
    assert rows["steps"].is_monotonic_increasing and (rows["seconds"] > 0).all()
    own = pn.solve(NEURON, at(1e-3), 32, 600, seed=1)
    truth = pn.reference(NEURON, own.brownian(8192), "conditional")
    error = np.linalg.norm(own.mean[:, -1] - truth[:, -1], axis=1).mean()
    assert rows["error"].iloc[1] == pytest.approx(error, rel=0.2)
    assert rows["steps"].iloc[1] == pytest.approx(own.steps_taken.sum(axis=1).mean(), rel=0.05)
    assert_allclose(trace(pn.plot(study, view="steps"), NAME).x, rows["steps"])
    assert_allclose(trace(pn.plot(study, view="run-time"), NAME).y, rows["error"], rtol=1e-6)


@pytest.mark.statistical
def test_at_a_boundary_a_tolerance_beats_five_times_as_many_equal_steps():
    model = pn.parse_model(hard.SQUARE_ROOT)
    study = pn.convergence(model, [at(1e-2), pn.Solver("conditional")], [32, 1024], 128)
    _, equal, adaptive = study.errors.query("measure == 'strong global'").itertuples()
    assert 5 * adaptive.steps < equal.steps and adaptive.error < equal.error
    figure = pn.plot(study)  # One point has no line, and so no order.
    assert {each.mode for each in figure.data if each.name == NAME} == {"markers"}


def test_a_study_says_when_a_tolerance_is_missed():
    with warned(RuntimeWarning) as cautions:
        pn.convergence(NEURON, [at(1e-2), at(1e-9, 300)], paths=4)
    assert ": 4 at 1e-09." in cautions[TOLERANCE_MISSED]


def test_the_steps_view_draws_every_step():
    solution = pn.solve(NEURON, at(1e-4), 8)
    figure = pn.plot(solution, view="steps", coordinates="v")
    steps, mean = trace(figure, "Step size"), trace(figure, "Mean")
    assert_allclose(np.cumsum(steps.y[1:]), steps.x[1:], rtol=1e-6)
    counts = np.histogram(steps.x[1:] - steps.y[1:] / 2, solution.t)[0]
    assert counts.tolist() == solution.steps_taken[0].tolist()
    assert_allclose(np.interp(solution.t, mean.x, mean.y), solution.mean[0, :, 0], atol=1e-6)
    assert not figure.layout.shapes
    flat = trace(pn.plot(pn.solve(NEURON, pn.Solver(), 16), view="steps"), "Step size")
    assert set(flat.y) == {1 / 16}


def test_the_horizon_is_drawn_and_the_axis_stays_on_the_path():
    with warns(OUT_OF_REACH) as cautions:
        solution = pn.solve(pn.load_model("lorenz").with_span(0, 1500), at(1e-2, 40_000), 3000)
    assert causes_in(cautions[OUT_OF_REACH]) == {"chaos"}
    figure = pn.plot(solution, view="steps", coordinates="x")
    assert {(shape.x0, shape.x1) for shape in figure.layout.shapes} == {(solution.horizon[0], 1500)}
    assert 20 < max(figure.layout.yaxis.range) < 40
    full_path = full_path_of(solution)
    assert len(full_path.t) < 4000 < full_path.steps
    assert (full_path.mean.max(axis=0) >= solution.mean[0].max(axis=0)).all()


def test_a_figure_judges_it_on_its_own_detail_of_the_path():
    solution = pn.solve(NEURON, at(1e-3), 16, 40)
    fine = solution.brownian(4096)
    truth = pn.reference(NEURON, fine, "conditional")
    own, given = (pn.plot(solution, each, brownian=fine) for each in (None, truth))
    errors = [[t.y for t in f.data if t.meta == f"{NAME}: mean"][1] for f in (own, given)]
    assert_allclose(errors[1], (truth[:, ::256] - solution.mean)[0, :, 0], atol=1e-9)
    assert_allclose(errors[0], errors[1], atol=0.15 * np.abs(errors[1]).max())
    assert "Coverage 9" in pn.plot(solution, view="coverage").layout.annotations[0].text
    other = pn.sample_brownian(NEURON, 4096, given=solution.brownian())
    with pytest.raises(ValueError, match="draws its own detail"):
        pn.plot(solution, brownian=other)
