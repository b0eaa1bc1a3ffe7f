"""Jumps, kinks and thin features of the state, against a plain solver and against physics."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy

import pnsde_core as pn
from benchmarks.honesty import largest_error
from pnsde_core.analysis.reference import Request, truth_for
from pnsde_core.engine.reach import LevelBounds
from pnsde_core.solvers.conditional.crossings import time_at_level
from pnsde_core.solvers.solution import adaptive_record_of
from pnsde_core.solvers.thin_features import THIN_FEATURE
from pnsde_core.solvers.tolerance.shortfall import OUT_OF_REACH
from tests.cautions import warns
from tests.evidence import statistical
from tests.solvers import hard_models as hard
from tests.solvers.tolerance.causes import causes_in

pytestmark = pytest.mark.sweep

CONDITIONAL, TIGHT = pn.Solver("conditional"), pn.Solver("conditional", tolerance=1e-3)


def coded(drift):
    return pn.SDE(lambda x, t: drift(x), lambda t: 0.5, 0.5, t1=2)


def unaudited(model, paths=8):
    """The audit must not be what puts these right."""
    solution = pn.solve(model, TIGHT, 16, paths)
    assert not adaptive_record_of(solution).audit.alarmed
    return solution


STAIRS = -0.7 * jnp.round(jnp.linspace(-3, 3, 61))
ROUGH = {
    "switch": pn.parse_model(hard.SWITCH),
    "time above a level": pn.parse_model(hard.TIME_ABOVE),
    "thin wall": pn.parse_model(hard.WALL),
    "staircase": pn.parse_model("dx = -0.3 floor(3 x) dt + 0.5 dW; x(0) = 1; t = 0 .. 2"),
    "soft wall": pn.parse_model("dx = (-1 - 100 min(x, 0)) dt + 0.5 dW; x(0) = 0.5"),
    "kink in the noise": pn.parse_model(
        "dx = v dt; dv = -x dt + (0.2 + abs(x)) dW; x(0) = 1; v(0) = 0; t = 0 .. 8"
    ),
    "coded where": coded(lambda x: jnp.where(x > 0, -1.0, 1.0)),
    "coded cond": coded(lambda x: jax.lax.cond(x[0] > 0, lambda: -x - 1, lambda: 1 + 0 * x)),
    "table": coded(lambda x: STAIRS[jnp.clip(jnp.round(10 * x + 30).astype(int), 0, 60)]),
    "winner takes all": pn.SDE(
        lambda x, t: jax.nn.one_hot(jnp.argmax(x), 3) - x, lambda t: jnp.eye(3) / 2, [0.2, 0, 0]
    ),
    "coded relu": coded(lambda x: 100 * jax.nn.relu(-x) - 1),
}


DEAR = "time above a level", "winner takes all", "coded relu"


@pytest.mark.parametrize("name", [statistical(n) if n in DEAR else n for n in ROUGH])
def test_the_error_is_within_the_tolerance(name):
    error, judged = largest_error(unaudited(ROUGH[name]))
    assert error < 1.5 and judged > 0.9


@pytest.mark.parametrize(
    "force",
    [
        "2 (x - 5)/w^2 exp(-((x - 5)/w)^2)",
        statistical("2 w^2 (x - 5)/(w^2 + (x - 5)^2)^2"),
        statistical("2 tanh((x - 5)/w)/(w cosh(min(abs(x - 5)/w, 300))^2)"),
        statistical("3 (x - 5)/w^2 (1 + ((x - 5)/w)^2)^(-2.5)"),
        statistical("2 (x - 5)/w^2 exp(-((exp(x - 5) - 1)/w)^2)"),
        statistical("-(sign(x - 5 + w) - sign(x - 5))/(2 w)"),
    ],
    ids=[
        "bell",
        "resonance line",
        "hyperbolic secant",
        "power",
        "logarithmic scale",
        "two switches",
    ],
)
def test_a_particle_bounces_off_a_thin_wall(force):
    """The wall is twice as high as the particle's energy."""
    text = f"dx = v dt; dv = {force} dt; x(0) = 0; v(0) = 1; w = 1e-5; t = 0 .. 9.3"
    solution = unaudited(pn.parse_model(text), 1)
    assert solution.mean[0, -1] == pytest.approx([0.7, -1], abs=0.005)
    assert solution.steps_taken.sum() < 1000


def test_a_window_inside_a_kink_is_found():
    def drift(x, t):
        return jnp.array([1.0, jnp.where(jnp.abs(x[0] - 0.53125) < 1e-5, 1e5, 0)])

    solution = unaudited(pn.SDE(drift, lambda t: jnp.zeros((2, 1)), [0, 0]), 1)
    assert solution.mean[0, -1, 1] == pytest.approx(2, rel=2e-3)


def test_one_entry_of_a_long_table_is_found():
    table = jnp.zeros(1000).at[513].set(100.0)

    def drift(x, t):
        return jnp.array([1.0, table[jnp.floor(100 * x[0]).astype(int)]])

    solution = unaudited(pn.SDE(drift, lambda t: jnp.zeros((2, 1)), [0, 0], t1=9.9), 1)
    assert solution.mean[0, -1, 1] == pytest.approx(1, rel=2e-3)


def test_the_band_on_equal_steps_holds_a_zone_that_they_pass_over():
    def drift(x, t):
        return jnp.array([1.0, jnp.where((x[0] - 0.53) ** 2 < 0.001**2, 500, 0)])

    solution = pn.solve(pn.SDE(drift, lambda t: jnp.zeros((2, 1)), [0, 0]), CONDITIONAL, 8)
    assert abs(solution.mean[0, -1, 1] - 1) < 1.96 * solution.std[0, -1, 1]


@pytest.mark.xdist_group("barrier")
@pytest.mark.statistical
def test_a_barrier_stops_a_path_and_the_check_knows_it():
    model = pn.parse_model(hard.BARRIER)
    report = pn.check(model)
    for solver, steps in ((TIGHT, 16), (report.solver, report.steps)):
        assert pn.solve(model, solver, steps).mean.max() == pytest.approx(0.3, abs=1e-4)


@pytest.mark.xdist_group("barrier")
@pytest.mark.parametrize("solver", [CONDITIONAL, pn.Solver()], ids=["conditional", "filter"])
def test_equal_steps_warn_of_a_thin_feature_that_they_pass_over(solver):
    model = pn.parse_model(hard.BARRIER)
    with warns(THIN_FEATURE) as cautions:
        pn.solve(model, solver, 128)
    assert "t = 0.15" in cautions[THIN_FEATURE]
    pn.solve(model.with_span(0, 0.1), solver, 128)  # It is not reached by then.


@pytest.mark.xdist_group("barrier")
def test_the_reference_that_is_drawn_stops_at_the_barrier():
    truth = truth_for(Request(pn.parse_model(hard.BARRIER), "shark", 128, 1, 0))
    assert truth.curve.max() == pytest.approx(0.3, abs=1e-4)


def test_a_budget_that_cannot_resolve_a_wall_ends_the_horizon_there():
    model = pn.parse_model(hard.BARRIER)
    with warns(OUT_OF_REACH) as cautions:
        solution = pn.solve(model, pn.Solver("conditional", tolerance=0.01, max_steps=20), 16)
    assert causes_in(cautions[OUT_OF_REACH]) == {"thin feature"}
    assert "raise max_steps" in cautions[OUT_OF_REACH] and "loosen" not in cautions[OUT_OF_REACH]
    assert solution.horizon[0] == 0.125 and np.isinf(solution.std[0, 3:]).all()


def test_a_steep_switch_under_noise_costs_what_a_jump_does():
    steep = pn.parse_model(hard.SWITCH.replace("sign(x)", "tanh(x/1e-7)"))
    smooth, sharp = unaudited(steep), unaudited(ROUGH["switch"])
    assert np.abs(smooth.mean - sharp.mean).max() < 2e-3
    assert smooth.steps_taken.sum() < 2 * sharp.steps_taken.sum()


def test_the_band_of_a_kink_holds_on_equal_steps():
    model = pn.parse_model(hard.KINK)
    fine = pn.sample_brownian(model, 2**14, 200)
    z = pn.z_scores(
        pn.solve(model, CONDITIONAL, brownian=fine.coarsen(128)), pn.reference(model, fine)
    )
    assert pn.coverage(z) > 0.93 and pn.z_ratio(z) > 0.7


@pytest.mark.parametrize("start, end", [(0, 0), (-0.1, 0.3), (0.2, 0.1), (-2, 3)])
def test_the_time_at_a_level_is_a_brownian_bridges(start, end):
    h, variance = 0.7, 0.123

    def density(u):
        return scipy.stats.norm.pdf(0, start + u * (end - start), (variance * u * (1 - u)) ** 0.5)

    exact = h * scipy.integrate.quad(density, 0, 1, points=[0.4])[0]
    bounds = LevelBounds(start, end, 0, variance, drifted=0)
    assert time_at_level(bounds, h) == pytest.approx(exact, rel=0.01)


def test_the_band_holds_a_jump_of_the_noise_in_time():
    model = pn.parse_model("dx = (1 + sign(t - 0.37)/2) dW; x(0) = 0")
    fine = pn.sample_brownian(model, 400, 500)
    exact = 0.5 * fine.B[:, :148].sum(axis=1) + 1.5 * fine.B[:, 148:].sum(axis=1)
    solution = pn.solve(model, CONDITIONAL, brownian=fine.coarsen(25))
    assert 0.6 < ((solution.mean[:, -1] - exact) / solution.std[:, -1]).std() < 1.1
