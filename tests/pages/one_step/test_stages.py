"""Each line of One step is worked again from the numbers that are shown, as a student would."""

import itertools
import math
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pnsde_core as pn
from pages.one_step import stages
from pages.one_step.arithmetic import sum_of
from pnsde_core.analysis.one_step import handovers, one_step
from pnsde_core.analysis.reference import Request, truth_for
from pnsde_core.solvers.table import FILTERS
from tests import oracle

MODELS = {
    "one": pn.load_model("double-well"),
    "two": pn.load_model("fitzhugh-nagumo"),
    "three": pn.parse_model(
        "dx = (y - x^3) dt + 0.2 dW1 + t dW2\ndy = (cos(t) - x y) dt + 0.5 t dW1\n"
        "dz = (x - 2 z) dt\nx(0.3) = 0.7\ny(0.3) = -0.4\nz(0.3) = 1\nt = 0.3 .. 1.534"
    ),
}
FAST = {("two", "mixture", "ekf1", "paper"), ("two", "marginalised", "ekf0", "paper")}
CASES = [
    pytest.param(*case, marks=() if case in FAST else pytest.mark.sweep)
    for case in itertools.product(MODELS, FILTERS, ("ekf0", "ekf1"), ("paper", "drift_only"))
]
ROUNDING = 2e-3  # Of the largest term, where each of a few factors has four digits.
NUMBER = r"\(?-?[\d.]+(?:e-?\d+)?\)?"


def value_of(text):
    """Return the value of a number, a sum of products or a matrix, or None for a formula."""
    text = re.sub(r" \\times 10\^\{(-?\d+)\}", r"e\1", text).strip()
    if "pmatrix" not in text:
        text = re.sub(r"^- ", "-", re.sub("[{}]", "", text).replace(" - ", " + -"))
    if found := re.fullmatch(r"\\begin\{pmatrix\}(.*)\\end\{pmatrix\}", text):
        rows = [list(map(value_of, row.split("&"))) for row in found[1].split(r"\\")]
        return None if None in itertools.chain(*rows) else np.array(rows)
    if not re.fullmatch(rf"{NUMBER}(( \+ | \\cdot ){NUMBER})*", text):
        return None
    terms = (term.split(r" \cdot ") for term in text.split(" + "))
    return sum(math.prod(float(factor.strip("()")) for factor in term) for term in terms)


class Shown:
    """This holds a stage's lines and tables by their symbols. Each sum in a line is redone."""

    def __init__(self, *arguments):
        stage = stages.explain(*arguments)
        self.text = " ".join(itertools.chain(*stage.parts))
        self.tables = {name: table.to_numpy() for name, table in stage.tables}
        self.lines, self.sides = {}, {}
        for _, formulas in stage.parts:
            for formula in formulas.split(r", \quad\allowbreak "):
                name, *sides = re.sub(r"^\{(.*)\}$", r"\1", formula).split(" = ")
                self.sides[name] = sides
                if values := [v for v in map(value_of, sides) if v is not None]:
                    assert_allclose(values[0], values[-1], rtol=3 * ROUNDING, err_msg=formula)
                    self.lines[name] = values[-1]


def agrees(shown, worked, size=0):
    """Require agreement to rounding. `size` is the same sum with every term taken as positive."""
    assert (np.abs(shown - worked) <= ROUNDING * np.maximum(np.abs(worked), size)).all()


def sandwich(outer, inner):
    return outer @ inner @ outer.T


def update(H, predicted, source):
    """Return S, K and the posterior covariance, with the gain taken from the matrix `source`."""
    S = sandwich(H, source)
    K = source @ H.T @ np.linalg.inv(S)
    return S, K, sandwich(np.eye(len(K)) - K @ H, predicted)


@pytest.mark.parametrize(("name", "algorithm", "linearisation", "variant"), CASES)
def test_every_line_can_be_redone(name, algorithm, linearisation, variant):
    model, (theta, eta) = MODELS[name], (0, 1) if name == "two" else (2.5, 1.7)
    solver = pn.Solver(algorithm, linearisation, theta, eta, variant=variant)
    truth = truth_for(Request(model, "shark", 32, paths=1, seed=0))
    one, solution, d = one_step(truth, solver, 3), truth.solve(solver).solution, model.dimension
    for i, x in enumerate(model.names):
        parabola, prior, residual, posterior = (
            Shown(stage, one, i, str, [])
            for stage in ("parabola", "prior", "residual", "posterior")
        )
        B, I, h = (parabola.lines[symbol] for symbol in ("@B", "@I", "@h"))
        slopes = parabola.sides[r"\mathrm d@beta/\mathrm dt"][0].split(r"\text{ and }")
        bend = 6**0.5 * I * np.array([-1, 1])
        agrees(list(map(value_of, slopes)), (B + bend) / h, (abs(B) + abs(bend)) / h)

        # The prediction takes only this coordinate's own numbers.
        m, A, Q = (prior.lines[symbol] for symbol in ("@m", "@A", "@Q"))
        P, c, C = prior.lines["@P"] + 0 * A, prior.lines.get("@c", 0), prior.lines.get("@C", 0)
        agrees(np.stack([A[:2, :2], Q[:2, :2]]), np.stack(oracle.prior(theta, eta, h)))
        slope = rf"\mathrm d{x}/\mathrm dt"
        agrees(m[1], prior.lines[slope])
        mean, cov = prior.lines["@m^-"], prior.lines["@P^-"]
        agrees(mean, A @ m + c, abs(A) @ abs(m) + abs(c))
        agrees(cov, sandwich(A, P) + Q + C, sandwich(abs(A), abs(P)))
        agrees(mean[:2, 0], [each.prior.mean[-1, i] for each in one.inside[1:3]])
        agrees(cov[0, 0], one.inside.state.prior.std[-1, i] ** 2)

        # The drift is the model's, at the numbers in the tables.
        for stage, at, t in ((prior, "@m", one.step.t), (residual, "@m^-", one.step.t_next)):
            first = next(side for side in stage.sides[slope] if value_of(side) is not None)
            drift = model.drift(stage.tables[at][:d, 0], t, model.params)
            agrees(value_of(re.split(" [+-] ", first)[0]), float(drift[i]))
        demanded, y = residual.lines[slope], residual.lines["@y"]
        agrees(y, demanded - mean[1, 0], abs(demanded))

        # The whole matrices give what the solver found, and the lines are their entries.
        whole = prior.tables | residual.tables | posterior.tables
        predicted = sandwich(whole["@A"], whole["@P"]) + whole["@Q"] + whole.get("@C", 0)
        assert_allclose(whole["@P^-"], predicted)
        S, K, after = update(
            whole["@H"], predicted, predicted if variant == "paper" else whole["@Q"]
        )
        moved = whole["@m^-"] + K @ whole["@y"]
        for found, worked in (
            (whole["@S"], S),
            (whole["@K"], K[:d]),
            (solution.mean[0, 4], moved[:d, 0]),
            (solution.cov[0, 4], after[:d, :d]),
        ):
            assert_allclose(found, worked, rtol=1e-8, atol=1e-13)
        lines = posterior.lines
        agrees(np.array([y, lines["@S"]]), [whole["@y"][i, 0], S[i, i]])
        agrees(np.sum(lines["@K"]), K[i].sum(), abs(K[i]).sum())
        agrees(np.array([lines["@K@y"], lines["@m"]]), [K[i] @ whole["@y"][:, 0], moved[i, 0]])
        agrees(lines["@P"], after[i, i])

        # Unless the page sends the student to the whole matrices, the lines alone must do.
        if "coupled" not in posterior.text:
            S, K, after = update(residual.lines["@H"], cov, cov if variant == "paper" else Q)
            agrees(np.array([lines["@S"], lines["@K"]]), [S[0, 0], K[0, 0]])
            agrees(lines["@K@y"], lines["@K"] * y)
            agrees(lines["@P"], after[0, 0], cov[0, 0])


@pytest.mark.parametrize(
    "solver",
    [
        pn.Solver("mixture", "ekf1", 2.5, 170, prior="matern", order=3),
        pytest.param(
            pn.Solver("gaussian", theta=2.5, prior="periodic", order=4), marks=pytest.mark.sweep
        ),
        pytest.param(pn.Solver("marginalised", theta=2.5, prior="matern"), marks=pytest.mark.sweep),
    ],
    ids=str,
)
def test_the_stages_hold_for_other_priors(solver):
    truth = truth_for(Request(MODELS["two"], "shark", 32, paths=1, seed=0))
    one, solution = one_step(truth, solver, 3), truth.solve(solver).solution
    prior, residual, posterior = (
        Shown(stage, one, 1, str, []) for stage in ("prior", "residual", "posterior")
    )
    A, Q = oracle.prior(solver.theta, solver.eta, one.step.h, solver.prior, solver.order)
    rows = prior.lines[r"@A^\top"].T if solver.order > 1 else prior.lines["@A"]
    agrees(rows[:2, : len(A)], A[:2])
    agrees(prior.lines["@Q"][:2, :2], Q[:2, :2])
    m = prior.lines["@m"]
    agrees(prior.lines["@m^-"], rows @ m, abs(rows) @ abs(m))
    assert residual.sides["@H"][0].count("&") == len(m) - 1

    whole = prior.tables | residual.tables | posterior.tables
    predicted = sandwich(whole["@A"], whole["@P"]) + whole["@Q"]
    _, K, after = update(whole["@H"], predicted, predicted)
    assert_allclose((whole["@m^-"] + K @ whole["@y"])[:2, 0], solution.mean[0, 4], rtol=1e-10)
    assert_allclose(after[:2, :2], solution.cov[0, 4], rtol=1e-7, atol=1e-9 * after[0, 0])
    drawn = one.inside.state
    assert_allclose(drawn.posterior.mean[-1], solution.mean[0, 4], rtol=1e-10)
    assert_allclose(drawn.posterior.std[-1], solution.std[0, 4], rtol=1e-7)
    # The draws are the prior's own, so they have its spread.
    z = (drawn.draws[:, -1] - drawn.prior.mean[-1]) / drawn.prior.std[-1]
    assert 0.5 < np.sqrt(np.mean(z**2)) < 1.6


def test_terms_that_cancel_get_more_digits():
    written, total = sum_of(1.23456789, (-2, 0.61728)).split(" = ")
    assert value_of(written) == pytest.approx(value_of(total), rel=ROUNDING)


@pytest.mark.sweep
def test_a_noise_that_a_wide_prior_drowns_is_not_said_to_be_absent():
    truth = truth_for(Request(pn.load_model("oscillator"), "shark", 32, paths=1, seed=0))
    solver = pn.Solver(eta=300)
    one, ends = one_step(truth, solver, 3), handovers(truth, solver, 3)
    said = [Shown("handover", one, i, str, ends).text for i in (0, 1)]
    assert ["no noise" in text for text in said] == [True, False]
