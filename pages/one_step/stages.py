"""This module words each stage of One step in the Kalman filter's terms, with the step's numbers.

In the text, `@h` stands for the filter's symbol h. `Symbols` typesets it.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pages.one_step.arithmetic import matrix, side_by_side, stacked, sum_of
from pages.one_step.symbols import Symbols
from pages.widgets.text import latex_number as n
from pnsde_core.analysis.one_step import Handover, OneStep
from pnsde_core.analysis.shared_parabola import SharedParabola
from pnsde_core.findings import listed
from pnsde_core.language.show.symbols import name_latex
from pnsde_core.plots.words import number
from pnsde_core.solvers.filters.prior import FAMILIES
from pnsde_core.solvers.solver import Solver, has_papers_prior, method_of
from pnsde_core.solvers.table import Spread

_RIGHT_SIDE = r"\text{drift} + \text{noise} \cdot \mathrm d@beta/\mathrm dt"
_PRIOR_BY_HAND = (
    r"Over a time $s$, the prior adds $a = (1 - e^{-@theta s})/@theta$ times the slope to the "
    r"coordinate, and leaves $b = e^{-@theta s}$ of the slope. At $@theta = 0$, $a = s$. $@A$ "
    r"holds $a$ and $b$ at $s = @h$, and $@Q = @eta^2 \int_0^{@h} (a, b)^\top (a, b) \, "
    r"\mathrm ds$."
)
_PRIOR_IN_GENERAL = (
    r"Each entry of $@Y$ is the derivative of the one before, and the last obeys $\mathrm d{last} "
    r"= {pull}\,\mathrm dt + @eta\,\mathrm dW$. Write that as $\mathrm d@Y = @F@Y\,\mathrm dt + "
    r"@eta\,@L\,\mathrm dW$. Then $@A = \exp(@F@h)$, and $@Q = @eta^2 \int_0^{{@h}} \exp(@F s)\,@L"
    r"@L^\top \exp(@F s)^\top \mathrm ds$."
)
_BELIEFS = {
    "ioup": "lets {last} fade at rate $@theta = {theta}$ and wander by",
    "matern": "pulls the coordinate to 0 at rate $@theta = {theta}$, and lets {last} wander by",
    "periodic": "has the angular frequency $@theta = {theta}$, and lets {last} wander by",
}
_P_BY_HAND = {
    Spread.RUNS: "",
    Spread.CARRIED: "The coordinates' part of $@P$ is the last step's. A derivative's error is its "
    "Jacobian at the start, which EKF0 takes as 0, times the coordinates' error.",
    Spread.LAW: "The parabola's $@B$ and $@I$ are independent, with the variances $@h$ and $@h/2$. "
    r"So its slope has the variance $4/@h$ at either end, and the covariance $-2/@h$ between them.",
}


class Stage(NamedTuple):
    """This is what the page says beside a stage's figure, and under it."""

    parts: list[tuple[str, str]]  # Each is some words, and the formula that follows them.
    how_to_read: str
    tables: Sequence[tuple[str, pd.DataFrame]] = ()  # Whole matrices, each under its symbol.
    about_tables: str = ""


def explain(stage: str, one: OneStep, i: int, symbols: Symbols, ends: Sequence[Handover]) -> Stage:
    """Explain one stage of a filter's step, for coordinate `i`."""
    if stage == "handover":
        found = _handover(ends, i, is_noisy=bool(_noises(one, i)))
    else:
        found = _WITHIN_STEP[stage](one, i)
    return found._replace(
        parts=[(symbols(words), symbols(formula)) for words, formula in found.parts],
        tables=[(symbols(name), table) for name, table in found.tables],
        about_tables=symbols(found.about_tables),
    )


def _parabola(one: OneStep, i: int) -> Stage:
    x, h, drawn = name_latex(one.names[i]), float(one.step.h), one.noise_acting_on(i)
    noises = _noises(one, i) or [drawn]
    parts = [
        (
            "Brownian motion has no slope, so on a step of length $@h$ a parabola $@beta$ takes "
            "its place. $@u$ runs from 0 to 1 over the step.",
            side_by_side(r"@beta(@u) = @B\,@u + \sqrt6\,@u(@u-1)\,@I", f"@h = {n(h)}"),
        ),
        (
            "$@B$ is where the path ends. $@I$ bends the line until the area under it is the "
            "path's too. The parabola's slope at the step's start and end is",
            rf"{_rate('@beta')} = (@B \mp \sqrt6\,@I)/@h",
        ),
    ]
    for j in noises:
        start, end = one.form.parabola_slope[:, j]
        which = f"For noise {j + 1}" if len(one.step.B) > 1 else "Here"
        if len(noises) > 1 and j == drawn:
            which += ", which is drawn"
        numbers = f"@B = {n(one.step.B[j])}", f"@I = {n(one.step.I[j])}"
        slopes = rf"{_rate('@beta')} = {n(start)} \text{{ and }} {{{n(end)}}}"
        parts.append((f"{which}:", side_by_side(*numbers, slopes)))
    parts.append(
        (
            "That turns the SDE into an ODE, which the filter has to solve.",
            f"{_rate(x)} = {_RIGHT_SIDE}",
        )
    )
    return Stage(parts, "Grey is the ODE's exact solution, which the filter does not know.")


def _prior(one: OneStep, i: int) -> Stage:
    form, x, rows = one.form, name_latex(one.names[i]), one.form.rows_of(i)
    solver, order = one.solver, one.solver.order
    entries = [_derivative(x, k) for k in range(order + 1)]
    state, slope = "the coordinate and its slope", _demanded(one, i, 0)
    spread = method_of(one.solver).spread or Spread.RUNS
    start = {
        Spread.RUNS: "It starts from the last draw, so $@P = 0$.",
        Spread.CARRIED: "$@P$ holds the doubt from earlier steps.",
        Spread.LAW: "It starts from the last draw, and the parabola counts as unknown.",
    }[spread]
    if len(rows) > len(entries):
        state = "the coordinate, its slope and the noise at the step's end"
        entries.append(rf"\text{{noise}} \cdot {_rate('@beta')}")
    shown = _shown_rows(one, i)
    last, transition = "the slope", f"@A = {_block(one, form.A, i)}"
    if order > 1:
        state, last = (
            f"the coordinate and {order} exact derivatives of the ODE",
            "the last derivative",
        )
        start += " Matrices are cut to the rows that the update reads, and are whole below."
        transition = rf"@A^\top = {matrix(form.A[np.ix_(shown, rows)].T)}"
    belief = _BELIEFS[solver.prior].format(last=last, theta=n(solver.theta))
    predict, inputs, mean, cov = "**Predict.**", [], "@A@m", r"@A@P@A^\top + @Q"
    matrices = {"@m": form.m, "@P": form.P, "@A": form.A, "@Q": form.Q}
    if form.c is not None:
        start += " Drift-only leaves the noise out of this slope."
        predict += (
            r" The input $@c$ is the noise's known effect: $\int \text{noise} \, \mathrm d@beta$,"
            f" and $\\text{{noise}} \\cdot {_rate('@beta')}$ at the step's end."
        )
        slope, mean = rf"\text{{drift}} = {n(form.drift[0, i])}", f"{mean} + @c"
        inputs, matrices["@c"] = [f"@c = {matrix(form.c[rows])}"], form.c
    if form.C is not None:
        predict += (
            r" $@C$ is the variance of $\int \text{noise} \, \mathrm d@beta$. The noise in the "
            "slope cancels against the ODE's, and is left out."
        )
        inputs, matrices["@C"], cov = [f"@C = {_block(one, form.C, i)}"], form.C, f"{cov} + @C"
    parts = [
        (
            f"The **state vector** $@Y$ is {state}, with mean $@m$ and covariance $@P$. {start}",
            side_by_side(
                f"@Y = {stacked(*entries)}",
                f"@m = {matrix(form.m[rows])}",
                f"@P = {_block(one, form.P, i)}",
            ),
        ),
        ("", f"{_rate(x)} = {slope}"),
        (
            f"The prior {belief} $@eta = {n(solver.eta)}$. They give the **transition matrix** "
            "$@A$ and the **process noise** $@Q$.",
            side_by_side(transition, f"@Q = {_block(one, form.Q, i)}"),
        ),
        (
            predict,
            side_by_side(
                *inputs,
                f"@m^- = {mean} = {matrix(form.predicted_mean[shown])}",
                f"@P^- = {cov} = {_block(one, form.predicted_cov, i)}",
            ),
        ),
    ]
    matrices |= {"@m^-": form.predicted_mean, "@P^-": form.predicted_cov}
    caption = (
        "The draws are what the prior believes before it looks. Raise its η to spread them, its "
        "order to smooth them, and its θ to bend the mean."
    )
    about_tables = f"{_prior_by_hand(solver, x)} {_P_BY_HAND[spread]}"
    return Stage(parts, caption, _tables(one, matrices), about_tables)


def _prior_by_hand(solver: Solver, x: str) -> str:
    """Say how A and Q follow from the prior."""
    if has_papers_prior(solver):
        return _PRIOR_BY_HAND
    q, terms = solver.order, []
    for k in range(q + 1):
        if factor := FAMILIES[solver.prior].pull(q, k):
            power = "" if k == q else f"^{q + 1 - k}"
            terms.append(rf"- {factor if factor > 1 else ''}@theta{power}\,{_primed(x, k)}")
    return _PRIOR_IN_GENERAL.format(last=f" {_primed(x, q)}", pull=f"({' '.join(terms)})")


def _residual(one: OneStep, i: int) -> Stage:
    form, prediction, x = one.form, one.inside.working.prediction, name_latex(one.names[i])
    rows = form.rows_of(i)
    predicted = form.predicted_mean[rows[1]]
    jacobian = ", which EKF0 takes as 0" if one.solver.linearisation == "ekf0" else ""
    others = (
        " The other coordinates have entries in it too." if _has_others(prediction.J1, i) else ""
    )
    rest = ["0"] * (one.solver.order - 1) or ["-1"]
    pattern = " & ".join(["-@J", "1", *rest][: len(rows)])
    parts = [
        (
            "There are no data. The **measurement** is that the ODE holds at the step's end. At "
            "the prediction, it demands the slope",
            f"{_rate(x)} = {_demanded(one, i, 1)}",
        ),
        (
            "The residual is the slope minus that demand. Linearised, it gives the **measurement "
            f"matrix** $@H$, with $@J$ the drift's Jacobian{jacobian}.{others} The measurement is "
            "exact, so the **measurement noise** $@R$ is 0.",
            side_by_side(f"@H = {stacked(pattern)} = {matrix(form.H[[i]][:, rows])}", "@R = 0"),
        ),
        (
            "The **innovation** $@y$ is the measured 0 minus the residual: the slope that is "
            "demanded, less the one predicted.",
            f"@y = {sum_of(predicted - prediction.z[i], -predicted)}",
        ),
    ]
    tables = _tables(one, {"@m^-": form.predicted_mean, "@H": form.H, "@y": -prediction.z})
    return Stage(parts, "A cross far outside the slope's band is a surprise to the prior.", tables)


def _posterior(one: OneStep, i: int) -> Stage:
    form, (prediction, _, result) = one.form, one.inside.working
    x, K, y = name_latex(one.names[i]), result.K, -prediction.z
    before, after = form.predicted_cov[i, i], max(result.cov[i, i], 0)
    gain, source = "$@S$ is the **innovation's variance**, and $@K$ the **gain**.", "@P^-"
    shrunk = rf"@P^- - @K@S@K^\top = {sum_of(before, after - before)}"
    matrices = {"@P^-": form.predicted_cov}
    if one.solver.variant != "paper":
        gain += " Drift-only takes both from this step's $@Q$ alone."
        source, matrices["@Q"] = "@Q", form.Q
        shrunk = rf"(1 - @K@H)\,@P^-(1 - @K@H)^\top = {n(after)}"
    moving = [j for j in range(len(y)) if j == i or K[i, j]]
    own, shares = f"For ${x}$ they are", "its own innovation"
    if any(_has_others(each, i) for each in (prediction.J1, result.S, K)):
        own = f"The coordinates are coupled, so these take the whole matrices, below. For ${x}$:"
    if len(moving) > 1:
        shares = "the innovations of " + listed([f"${name_latex(one.names[j])}$" for j in moving])
    gains = matrix(K[[i]][:, moving]) if len(moving) > 1 else n(K[i, i])
    parts = [
        (gain, side_by_side(rf"@S = @H{source}@H^\top + @R", rf"@K = {source}@H^\top@S^{{-1}}")),
        (own, side_by_side(f"@S = {n(result.S[i, i])}", f"@K = {gains}")),
        (
            f"**Update.** The mean of ${x}$ moves by the gain times {shares}.",
            f"@K@y = {sum_of(*((K[i, j], y[j]) for j in moving))}",
        ),
        ("Its mean and variance become", f"@m = @m^- + @K@y = {sum_of(prediction.x[i], K[i] @ y)}"),
        ("", f"@P = {shrunk}"),
    ]
    matrices |= {"@H": form.H, "@S": result.S, "@K": K, "@y": y}
    caption = "The update corrects the whole step. An honest band holds the grey line, magnified."
    note = "$@K$ is given only in its rows for the coordinates, as no derivative is handed on."
    return Stage(parts, caption, _tables(one, matrices), note)


def _handover(ends: Sequence[Handover], i: int, *, is_noisy: bool) -> Stage:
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
    verdict = f"Here that band is {number(ratio, 3)} times as wide as the Gaussian filter's."
    if len({end.solver.order for end in ends}) > 1:
        verdict += " It takes only a prior of order 1, and has that here."
    if not is_noisy and np.isclose(ratio, 1):
        verdict += " It sees no noise reach this coordinate in one step."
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
        rf"\text{{ standard deviation }} {n(landings.std())} \end{{aligned}}"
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


def _derivative(of: str, k: int) -> str:
    return (of, _rate(of))[k] if k < 2 else rf"\mathrm d^{k}{of}/\mathrm dt^{k}"


def _primed(of: str, k: int) -> str:
    return rf"{{{of}}}^{{({k})}}" if k else of


def _noises(one: OneStep, i: int) -> list[int]:
    """Return the noises that act on coordinate `i` at either end of the step."""
    return np.flatnonzero(one.form.sigma[:, i].any(axis=0)).tolist()


def _demanded(one: OneStep, i: int, end: int) -> str:
    """Write the ODE's right side with its numbers, at the step's start (0) or its end (1)."""
    form = one.form
    slopes = form.parabola_slope[end]
    if method_of(one.solver).spread is Spread.LAW:
        return rf"\text{{drift}} + \text{{a noise of mean 0}} = {n(form.drift[end, i])}"
    kicks = [(form.sigma[end, i, j], slopes[j]) for j in _noises(one, i)]
    if not kicks:
        return rf"\text{{drift}} = {n(form.drift[end, i])}"
    return f"{_RIGHT_SIDE} = {sum_of(form.drift[end, i], *kicks)}"


def _has_others(values: np.ndarray, i: int) -> bool:
    """Say whether row `i` of a square matrix has entries off the diagonal."""
    return bool(np.delete(values[i], i).any())


def _block(one: OneStep, values: np.ndarray, i: int) -> str:
    """Write the part of a matrix over the state vector that is shown for coordinate `i`."""
    rows = _shown_rows(one, i)
    return matrix(values[np.ix_(rows, rows)])


def _shown_rows(one: OneStep, i: int) -> np.ndarray:
    """Return the places of coordinate `i` in the state vector, without its higher derivatives."""
    return one.form.rows_of(i)[: 2 if one.solver.order > 1 else None]


def _tables(one: OneStep, matrices: Mapping[str, np.ndarray]) -> list[tuple[str, pd.DataFrame]]:
    """Return each vector or matrix with the names of its rows and columns."""
    names = one.names
    forms = ["{}", "d{}/dt", "d²{}/dt²", "d³{}/dt³", "d⁴{}/dt⁴"][: one.solver.order + 1]
    labels = [form.format(name) for form in (*forms, "noise on {}") for name in names]

    def table(values: np.ndarray) -> pd.DataFrame:
        columns = labels[: values.shape[1]] if values.ndim > 1 else ["value"]
        return pd.DataFrame(values + 0.0, labels[: len(values)], columns)

    return [(symbol, table(values)) for symbol, values in matrices.items()]


def _normal(mean: float, std: float, digits: int = 4) -> str:
    return rf"\mathcal N({n(mean, digits)},\; ({n(std)})^2)"
