"""This module words each stage of One step in the Kalman filter's terms, with the step's numbers.

In the text, `@h` stands for the filter's symbol h. `Symbols` typesets it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pages.one_step.symbols import Symbols
from pages.widgets.text import latex_number as n
from pnsde_core.analysis.one_step import Handover, OneStep
from pnsde_core.analysis.shared_parabola import SharedParabola
from pnsde_core.language.show.symbols import name_latex
from pnsde_core.plots.words import number
from pnsde_core.solvers.solver import method_of
from pnsde_core.solvers.table import Spread

# This ratio of widths is empirical. Nearer to 1, rounding and luck would be reported as a finding.
_VISIBLY_WIDER = 1.05


class Stage(NamedTuple):
    """This is what the page says beside a stage's figure, and under it."""

    parts: list[tuple[str, str]]  # Each is some words, and the formula that follows them.
    how_to_read: str


def explain(stage: str, one: OneStep, i: int, symbols: Symbols, ends: Sequence[Handover]) -> Stage:
    """Explain one stage of a filter's step, for coordinate `i`."""
    found = _handover(ends, i) if stage == "handover" else _WITHIN_STEP[stage](one, i)
    return found._replace(parts=[(symbols(a), symbols(b)) for a, b in found.parts])


def _parabola(one: OneStep, i: int) -> Stage:
    noise, x = one.noise_acting_on(i), name_latex(one.names[i])
    parts = [
        (
            "Brownian motion has no slope, so on a step of length $@h$ a parabola $@beta$ takes "
            "its place. $@u$ runs from 0 to 1 over the step.",
            r"@beta(@u) = @B\,@u + \sqrt6\,@u(@u-1)\,@I",
        ),
        (
            "$@B$ is where the path ends. $@I$ bends the line until the area under it is the "
            "path's too.",
            rf"@h = {n(float(one.step.h))}, \quad\allowbreak @B = {n(one.step.B[noise], 3)}, "
            rf"\quad\allowbreak @I = {n(one.step.I[noise], 3)}",
        ),
        (
            "That turns the SDE into an ODE, which the filter has to solve.",
            rf"{_rate(x)} = \text{{drift}} + \text{{noise}} \cdot {_rate('@beta')}",
        ),
    ]
    return Stage(parts, "Grey is the ODE's exact solution, which the filter does not know.")


def _prior(one: OneStep, i: int) -> Stage:
    inside, prior, x = one.inside, one.prior, name_latex(one.names[i])
    state, slope = inside.state.prior, inside.slope.prior
    start = {
        Spread.RUNS: "It starts from the last draw, so $@P = 0$.",
        Spread.CARRIED: "$@P$ holds the doubt from earlier steps.",
        Spread.LAW: "The parabola counts as unknown, and its variance enters as $@P$ does.",
    }[method_of(one.solver).spread or Spread.RUNS]
    is_driven = one.solver.variant != "paper" and method_of(one.solver).spread is not Spread.LAW
    predict, mean = "**Predict.**", "@A@m"
    if is_driven:
        predict += " The input $@c$ is the parabola's known effect."
        mean += " + @c"
    parts = [
        (
            "The **state vector** $@Y$ is the coordinate and its slope, with mean $@m$ and "
            f"covariance $@P$. {start}",
            rf"@Y = {_column(x, _rate(x))}, \quad\allowbreak "
            f"@m = {_column(n(one.start[i], 3), n(slope.mean[0, i], 3))}",
        ),
        (
            f"The prior lets the slope fade at rate $@theta = {n(one.solver.theta)}$ and wander by "
            f"$@eta = {n(one.solver.eta)}$. They give the **transition matrix** $@A$ and the "
            "**process noise** $@Q$.",
            rf"@A = {_matrix(1, prior.a, 0, prior.b)}, \quad\allowbreak "
            f"@Q = {_matrix(prior.q00, prior.q01, prior.q01, prior.q11)}",
        ),
        (
            predict,
            f"@m^- = {mean} = "
            rf"{_column(n(state.mean[-1, i], 3), n(slope.mean[-1, i], 3))}, \quad\allowbreak "
            r"@P^- = @A@P@A^\top + @Q",
        ),
    ]
    return Stage(parts, "Raise the prior's η to spread the draws, and its θ to bend the mean.")


def _residual(one: OneStep, i: int) -> Stage:
    prediction, predicted = one.inside.working.prediction, one.inside.slope.prior.mean[-1, i]
    x, z = name_latex(one.names[i]), prediction.z[i]
    jacobian = (
        "which EKF0 takes as 0"
        if one.solver.linearisation == "ekf0"
        else f"whose entry for this coordinate is ${n(prediction.J1[i, i], 3)}$"
    )
    parts = [
        (
            "There are no data. The **measurement** is that the ODE holds at the step's end: the "
            "residual, the slope minus what the ODE demands, is 0.",
            rf"{_rate(x)} - \bigl(\text{{drift}} + \text{{noise}} \cdot {_rate('@beta')}\bigr) = 0",
        ),
        (
            "Linearised, that gives the **measurement matrix** $@H$, with $@J$ the drift's "
            f"Jacobian, {jacobian}. It is exact, so the **measurement noise** $@R$ is 0.",
            r"@H = \begin{pmatrix} -@J & 1 \end{pmatrix}, \quad @R = 0",
        ),
        (
            "The **innovation** $@y$ is the measured 0, minus the residual at the prediction.",
            rf"@y = 0 - \bigl({n(predicted)} - ({n(predicted - z)})\bigr) = {n(-z)}",
        ),
    ]
    return Stage(parts, "A cross far outside the slope's band is a surprise to the prior.")


def _posterior(one: OneStep, i: int) -> Stage:
    prediction, _, result = one.inside.working
    before, after = one.inside.state.prior.std[-1, i], np.sqrt(max(result.cov[i, i], 0))
    x, move = name_latex(one.names[i]), -(result.K @ prediction.z)[i]
    gain, covariance = "$@S$ is the **innovation's variance**, and $@K$ the **gain**.", "@P^-"
    if one.solver.variant != "paper":
        gain += " Drift-only takes both from this step's $@Q$ alone."
        covariance = "@Q"
    parts = [
        (
            gain,
            rf"@S = @H{covariance}@H^\top + @R, \quad\allowbreak @K = {covariance}@H^\top@S^{{-1}}",
        ),
        (
            f"For ${x}$, their own entries are",
            rf"@S = {n(result.S[i, i], 3)}, \quad @K = {n(result.K[i, i], 3)}",
        ),
        (
            f"**Update.** The mean of ${x}$ moves by the gain times the innovation.",
            rf"@m = @m^- + @K@y = {n(prediction.x[i])} + ({n(move)}) = {n(result.mean[i])}",
        ),
        (
            "Its variance goes",
            rf"\text{{from }} {_squared(before)} \text{{ to }} {_squared(after)}",
        ),
    ]
    caption = "The update corrects the whole step. An honest band holds the grey line, magnified."
    return Stage(parts, caption)


def _handover(ends: Sequence[Handover], i: int) -> Stage:
    ideas = {
        Spread.RUNS: "starts the next step from one draw, with $@P = 0$.",
        Spread.CARRIED: "hands on $@m$ and $@P$, so its doubt adds up over the steps.",
        Spread.LAW: "hands on a draw too, but takes the parabola as unknown.",
    }

    def part(end: Handover) -> tuple[str, str]:
        method, law = method_of(end.solver), _normal(end.mean[i], end.std[i])
        passed = law if end.draw is None else rf"{n(end.draw[i])} \sim {law}"
        return f"**{method.title}** {ideas[method.spread or Spread.RUNS]}", passed

    spreads = {method_of(end.solver).spread: end.std[i] for end in ends}
    with np.errstate(invalid="ignore", divide="ignore"):
        ratio = spreads[Spread.LAW] / spreads[Spread.RUNS]
    verdict = (
        f"Here the unknown parabola makes it {number(ratio, 2)} times as wide as the Gaussian one."
        if ratio > _VISIBLY_WIDER
        else "Here that adds no width: this filter sees no noise reach this coordinate in one step."
    )
    caption = (
        "The bars at the lower right are the three filters' 95% bands, each from its own run on "
        "this Brownian path."
    )
    return Stage([*map(part, ends), (verdict, "")], caption)


def explain_landings(shared: SharedParabola, i: int) -> Stage:
    """Explain the conditional solver's step. It has no stages: one picture is its whole idea."""
    landings = shared.landings[:, i]
    idea = (
        "The solver sees only the parabola. Many Brownian paths share it, and their solutions land "
        "close together. The solver predicts the mean and the spread of those landings."
    )
    predicted = _normal(shared.mean[i], shared.std[i], 7)
    formula = (
        rf"\begin{{aligned}} \text{{Predicted:}} \quad & {predicted}"
        rf" \\ \text{{Landed:}} \quad & \text{{mean }} {n(landings.mean(), 7)},"
        rf"\text{{ standard deviation }} {n(landings.std(), 3)} \end{{aligned}}"
    )
    caption = (
        f"The Gaussian is worked out from the parabola, not fitted to the {len(landings)} landings."
    )
    if shared.fell_back:
        caption += " This step fell back to Euler–Maruyama, at a switch or an edge in the noise."
    return Stage([(idea, formula)], caption)


_WITHIN_STEP = {
    "parabola": _parabola,
    "prior": _prior,
    "residual": _residual,
    "posterior": _posterior,
}


def _rate(of: str) -> str:
    return rf"\mathrm d{of}/\mathrm dt"


def _column(top: str, bottom: str) -> str:
    return rf"\begin{{pmatrix}} {top} \\ {bottom} \end{{pmatrix}}"


def _matrix(*entries: float) -> str:
    a, b, c, d = (n(float(entry), 2) for entry in entries)
    return _column(f"{a} & {b}", f"{c} & {d}")


def _normal(mean: float, std: float, digits: int = 4) -> str:
    return rf"\mathcal N({n(mean, digits)},\; {_squared(std)})"


def _squared(std: float) -> str:
    return f"({n(std, 3)})^2"
