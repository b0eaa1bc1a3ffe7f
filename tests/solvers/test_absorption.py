"""Paths that die out at an edge, against the known chances of that."""

import numpy as np
import pytest

import pnsde_core as pn
from pnsde_core.solvers.conditional.edge import (
    FELL_BACK_AT_EDGE,
)
from tests.cautions import may_warn
from tests.evidence import statistical

CONDITIONAL, LOOSE = pn.Solver("conditional"), pn.Solver("conditional", tolerance=0.01)
OUTBREAK = pn.load_model("sir").with_start([0.999, 0.001]).with_span(0, 30)


def assert_share(happened, chance):
    assert happened.mean() == pytest.approx(
        chance, abs=3 * (chance * (1 - chance) / len(happened)) ** 0.5
    )


@pytest.mark.parametrize(
    "solver, steps", [(LOOSE, 32), (CONDITIONAL, 2048), ("euler-maruyama", 2048)]
)
@pytest.mark.statistical
@may_warn(FELL_BACK_AT_EDGE)
def test_an_outbreak_dies_out_and_no_path_is_lost(solver, steps):
    """Feller's diffusion dies out with the chance exp(−2 (β − γ) N I₀/(β + γ))."""
    if isinstance(solver, str):
        x = pn.reference(OUTBREAK, pn.sample_brownian(OUTBREAK, steps, 400), solver)
    else:
        x = pn.solve(OUTBREAK, solver, steps, 400).mean
    assert x.min() == 0 and x.max() < 1.01
    assert_share(x[:, -1, 0] > 0.9, np.exp(-1.2))


@pytest.mark.parametrize(
    "root", ["sqrt(x)", statistical("sqrt(max(x, 0))"), statistical("abs(x)^0.5")]
)
@may_warn(FELL_BACK_AT_EDGE)
def test_a_guard_under_the_root_changes_nothing(root):
    model = pn.parse_model(f"dx = x dt + 0.5 {root} dW; x(0) = 0.1; t = 0 .. 10")
    solution = pn.solve(model, LOOSE, 16, 500)
    is_dead = solution.mean[:, -1, 0] == 0
    assert_share(is_dead, np.exp(-0.8))
    assert not solution.std[is_dead, -1].any()


@pytest.mark.statistical
@may_warn(FELL_BACK_AT_EDGE)
def test_an_edge_that_is_not_at_zero():
    """Kimura's chance that a harmful allele takes over all the same."""
    model = pn.parse_model("dx = -3 x (1 - x) dt + sqrt(x (1 - x)) dW; x(0) = 0.9; t = 0 .. 10")
    ends = pn.solve(model, LOOSE, 16, 1000).mean[:, -1, 0]
    assert_share(np.abs(ends - 1) < 1e-9, np.expm1(6 * 0.9) / np.expm1(6))


@may_warn(FELL_BACK_AT_EDGE)
def test_a_path_that_is_outside_by_right_stays_there():
    model = pn.parse_model("dx = (x - a) dt + sqrt(max(x, 0)) dW; x(0) = -1; a = 0")
    assert pn.solve(model, CONDITIONAL, 512).mean[0, -1, 0] == pytest.approx(-np.e, rel=0.01)
    assert pn.solve(model.with_start([0.1]).with_params(a=5), CONDITIONAL, 512).mean.min() < -5
