"""The conditional solver's band and order, against finer grids and against diffrax."""

import diffrax
import numpy as np
import pytest

import pnsde_core as pn
from pnsde_core.analysis.reference import Request, truth_for
from pnsde_core.analysis.shared_parabola import shared_parabola
from pnsde_core.analysis.trajectories import trajectories
from pnsde_core.analysis.variance_sources import variance_by_source
from pnsde_core.engine.diagnostics.stability import UNSTABLE_STEP
from pnsde_core.solvers.conditional.edge import (
    FELL_BACK_AT_EDGE,
)
from tests import witness
from tests.cautions import may_warn
from tests.evidence import statistical

SOLVER = pn.Solver("conditional")
EXHAUSTIVE = pytest.mark.exhaustive
# These models' cases run in `make test`. One has additive noise, and the other has not.
FAST = {"fitzhugh-nagumo", "logistic"}
TYPED = {
    "reaches 0": "dr = 0.5 (0.04 - r) dt + 0.4 sqrt(r) dW; r(0) = 0.04; t = 0 .. 2",
    "jump": "dx = -sign(x) dt + dW; x(0) = 0.5",
    "kink": "dx = (1 - 2 abs(x) - 3x) dt + dW; x(0) = 0.5",
    "cusp": "dx = -sign(x) sqrt(abs(x)) dt + dW; x(0) = 0.5",
    "pole": "dx = (1/x - x) dt + dW; x(0) = 0.5",
    "jump in time": "dx = (floor(3.3t) - x) dt + 0.3 dW; x(0) = 0.5",
}

# Coverage in percent and the Z-ratio at h = 2⁻⁵, from an independent prototype on 200 paths.
# It leaves out errors below 1e-13, where the solver is exact. Its coverages have a sampling error
# of about one point.
BANDS = {
    "fitzhugh-nagumo": (95, 1.03),
    "ornstein-uhlenbeck": (96, 1.01),
    "double-well": (95, 0.99),
    "oscillator": (96, 0.99),
    "pendulum": (96, 1.01),
    "van-der-pol": (96, 0.99),
    "lorenz": (95, 0.98),
    "seasonal": (95, 1.03),
    "logistic": (96, 1.00),
    "cox-ingersoll-ross": (95, 1.06),
    "lotka-volterra": (96, 0.96),
    "sir": (95, 1.01),
    "heston": (95, 1.02),
    "reaches 0": (84, 1.10),
    "pole": (96, 1.06),
    "jump in time": (98, 0.69),
}
# The prototype has neither the bias nor the term for a jump, and here those decide the band. So it
# must cover, and be at most this many times too wide, as docs/conditional.md says.
WIDE = {"geometric-brownian-motion": 8, "jump": 2.5, "kink": 2, "cusp": 3}


def model_of(name):
    return pn.parse_model(TYPED[name]) if name in TYPED else pn.load_model(name)


def grouped(names, *marks):
    """Put each model's case with the pages' tests of it, whose compiled programs it shares."""
    cases = []
    for name in names:
        tier = [] if name in FAST else [pytest.mark.statistical]
        cases.append(pytest.param(name, marks=[pytest.mark.xdist_group(name), *tier, *marks]))
    return cases


def reference_of(name, steps, paths, seed=0):
    return truth_for(Request(pn.load_model(name), SOLVER, steps, paths, seed))


def z_scores_of(name):
    model = model_of(name)
    fine = pn.sample_brownian(model, round(2048 * model.t1), 1000)
    solution = pn.solve(model, SOLVER, brownian=fine.coarsen(64))
    truth = pn.reference(model, fine, "conditional")[:, ::64]
    inexact = np.abs(truth - solution.mean) > 1e-13
    # A band with no width has no Z-score, and misses.
    return np.nan_to_num(pn.z_scores(solution, truth)[inexact], nan=1e9)


@pytest.mark.parametrize("name", grouped(WIDE))
def test_a_wide_band_covers_and_is_no_wider_than_stated(name):
    z = z_scores_of(name)
    assert pn.coverage(z) > 0.95 and 1 / WIDE[name] < pn.z_ratio(z) < 1


@pytest.mark.parametrize(
    "name", [*grouped(name for name in BANDS if name != "sir"), *grouped(["sir"], EXHAUSTIVE)]
)
@may_warn(FELL_BACK_AT_EDGE, UNSTABLE_STEP)
def test_coverage_and_z_ratio(name):
    z = z_scores_of(name)
    assert 100 * pn.coverage(z) == pytest.approx(BANDS[name][0], abs=3)
    assert pn.z_ratio(z) == pytest.approx(BANDS[name][1], rel=0.1)


@pytest.mark.parametrize(
    "name", [*grouped(["double-well", "lotka-volterra"]), *grouped(["sir"], EXHAUSTIVE)]
)
def test_the_band_holds_diffraxs_solution(name):
    model = pn.load_model(name)
    fine = pn.sample_brownian(model, round(16 * 128 * model.t1), 100)
    theirs = witness.on_our_paths(model, diffrax.GeneralShARK(), fine)
    z = pn.z_scores(pn.solve(model, SOLVER, brownian=fine.coarsen(128)), theirs)
    assert pn.coverage(z) == pytest.approx(0.95, abs=0.025)
    assert pn.z_ratio(z) == pytest.approx(1, abs=0.1)


# Each starts away from t = 0, and has three noises on two coordinates.
ORDERS = [
    ("additive", "cos(3t) dW1 + 0.3 dW3", "t dW2", 1.5, 2.1),
    statistical("commuting", "0.4 x dW1 + 0.2 x dW3", "0.5 y dW2", 1.5, 2.1),
    statistical("not commuting", "0.4 y ∘ dW1 + 0.2 ∘ dW3", "0.5 x ∘ dW2", 0.45, 0.55),
]


@pytest.mark.parametrize(
    "noise, on_x, on_y, lowest, highest", ORDERS, ids=["additive", "commuting", "not commuting"]
)
def test_strong_orders(noise, on_x, on_y, lowest, highest):
    model = pn.parse_model(
        f"dx = (y - x^3) dt + {on_x}; dy = (t - x y) dt + {on_y}\n"
        "x(0.3) = 0.5; y(0.3) = 1; t = 0.3 .. 1.3"
    )
    study = pn.convergence(model, [SOLVER], [32, 64, 128, 256], paths=256)
    line = study.fits.set_index("measure").loc["strong global"]
    margin = 2 * line["slope_error"]
    assert lowest - margin < line["slope"] < highest + margin and margin < 0.15
    smallest = study.errors.query("measure == 'strong global'")["error"].min()
    assert study.reference_error < smallest / 3


@pytest.mark.parametrize("name", grouped(["fitzhugh-nagumo", "logistic", "sir", "heston"]))
@pytest.mark.parametrize("steps", [32, 256, 1024])
@pytest.mark.parametrize("seeds", [(0, 1), pytest.param((2, 3), marks=EXHAUSTIVE)], ids=str)
def test_the_pages_reference_passes_the_test_of_halving_its_step(name, steps, seeds):
    for seed in seeds:
        assert trajectories(reference_of(name, steps, 1, seed), SOLVER).cautions == []


@pytest.mark.parametrize(
    "name, largest",
    [("ornstein-uhlenbeck", "bending"), ("heston", "area"), ("geometric-brownian-motion", "ode")],
)
@pytest.mark.sweep
def test_the_sources_of_variance_add_up_to_the_band(name, largest):
    truth = reference_of(name, 32, 16)
    parts = variance_by_source(truth)
    total = parts.groupby(["t", "coordinate"], sort=False)["variance"].sum()
    band = (truth.solve(SOLVER).solution.std ** 2).mean(axis=0)
    np.testing.assert_allclose(total, band.ravel(), rtol=1e-10)
    assert parts.groupby("source")["variance"].sum().idxmax() == largest


@pytest.mark.parametrize("name", grouped(["fitzhugh-nagumo", "logistic", "heston"]))
def test_true_paths_that_share_a_parabola_land_in_the_predicted_gaussian(name):
    shared = shared_parabola(reference_of(name, 32, 1), 3)
    np.testing.assert_allclose(shared.brownian[:, -1] - shared.step.B, 0, atol=1e-14)
    assert np.abs(shared.z[:, 0].mean()) < 0.2
    assert shared.z[:, 0].std() == pytest.approx(1, abs=0.12)
