"""The solver and the view in docs/architecture.md work once they are listed, as it says."""

import re

import pytest
from numpy.testing import assert_allclose

import pnsde_core as pn
from pnsde_core.plots import views
from pnsde_core.solvers import table
from tests.server import ROOT

MODEL = pn.parse_model("dx = -x dt + 0.5 dW; x(0) = 1")


@pytest.fixture(scope="module")
def examples():
    page, names = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8"), {}
    exec("\n".join(re.findall(r"(?ms)^```python\n(.*?)^```", page)), names)  # noqa: S102
    return names


def test_the_solver_needs_only_its_row(examples, monkeypatch):
    monkeypatch.setitem(table.METHODS, "midpoint", table.Method("Midpoint", examples["Midpoint"]))
    monkeypatch.setitem(
        table.CLASSICAL, "midpoint", "Midpoint"
    )  # Importing the table would do this.
    brownian, h, expected = pn.sample_brownian(MODEL, 4, seed=1), 0.25, [1.0]
    for B in brownian.B[0, :, 0]:
        expected.append((1 - h + h**2 / 2) * expected[-1] + (1 - h / 2) * 0.5 * B)
    assert_allclose(
        pn.solve(MODEL, "midpoint", brownian=brownian).mean[0, :, 0], expected, rtol=1e-14
    )


def test_the_view_needs_only_its_line(examples, monkeypatch):
    monkeypatch.setattr(views, "FIGURES", (*views.FIGURES, examples["spread"]))
    solution = pn.calibrate(pn.solve(pn.load_model("fitzhugh-nagumo"), pn.Solver(), 32))
    (line,) = pn.plot(solution, view="spread", coordinates=solution.model.names[1]).data
    assert_allclose(line.y, solution.std[0, :, 1], rtol=1e-6)
