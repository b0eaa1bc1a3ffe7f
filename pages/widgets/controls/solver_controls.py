"""These controls choose the solver, its steps or its tolerance, and the seed."""

from collections.abc import Mapping
from typing import Any

import streamlit as st

import pnsde_core as pn
from pages.state import session
from pages.state.settings import BANDS, MAX_SEED, STEPS, TOLERANCES
from pages.widgets.controls import inputs, model_controls
from pnsde_core.analysis.convergence.paper import CALIBRATION_ETA
from pnsde_core.cautions import Code
from pnsde_core.findings import listed
from pnsde_core.plots.words import number
from pnsde_core.solvers.filters.prior import FAMILIES, ORDERS
from pnsde_core.solvers.solver import LINEARISATIONS, method_of, takes, why_first_order
from pnsde_core.solvers.table import ALGORITHMS, CLASSICAL

BAND_NEEDS_VARIANT = Code("local-band-needs-drift-only")
FAMILIES_ALIKE = Code("families-alike-at-zero")
ORDER_NEEDS_VARIANT = Code("order-changed-other-settings")

_THETAS = (
    0.0,
    0.5,
    1.0,
    1.5,
    2.0,
    3.0,
    4.0,
    5.0,
    7.0,
    10.0,
    20.0,
    50.0,
    100.0,
    200.0,
    500.0,
    1000.0,
)
_ETAS = (*(float(f"{m}e{e}") for e in range(-2, 3) for m in (1, 2, 5)), 1000.0, CALIBRATION_ETA)
# A higher derivative is larger, and so is the η that suits it.
_LARGE_ETAS = tuple(float(f"{m}e{e}") for e in range(3, 8) for m in (1, 3))
_THETA_HELP = {
    "ioup": "How fast the prior expects its highest derivative to fade. At 0 it persists.",
    "matern": "The prior expects a return to 0 within a time of about 1/θ, so the origin matters.",
    "periodic": "The prior expects an oscillation whose period is 2π/θ.",
}
_VARIANTS = {"paper": "Paper", "drift_only": "Drift-only (ours)"}
_STEPPINGS = {"equal": "Equal steps", "tolerance": "A tolerance"}


def algorithm() -> None:
    """Draw the choice of algorithm."""
    help = (
        "What one step hands to the next. **Gaussian:** a draw. **Mixture:** a mean and a "
        "covariance. **Marginalised:** a draw, with the Brownian motion integrated out. "
        "**Conditional** (ours): no filter, but the solution's mean and covariance given the "
        "parabolas."
    )
    inputs.choice("Algorithm", "algorithm", ALGORITHMS, help)


def method_settings(solver: pn.Solver) -> None:
    """Draw the controls for the linearisation, the variant and the prior, if `solver` has them."""
    taken = method_of(solver).settings
    if "linearisation" in taken:
        help = (
            "**EKF0** takes the drift's Jacobian as zero, which is cheap. **EKF1** uses it, and "
            "with the paper's prior stays stable on stiff models."
        )
        _in_a_row("Linearisation", "linearisation", LINEARISATIONS, help)
    if "variant" in taken:
        help = (
            "**Paper** is the method as published. In **drift-only** the residual informs the "
            "drift and nothing else."
        )
        _in_a_row("Variant", "variant", _VARIANTS, help, store=_set_variant)
    if "prior" in taken:
        _prior(solver)


def _prior(solver: pn.Solver) -> None:
    """Draw the prior's family, order, θ and η."""
    help = (
        "What the filter expects of a path. In **IOUP**, the paper's, the highest derivative "
        "fades. **Matérn** returns to 0, and **periodic** oscillates. At θ = 0 all three are the "
        "same. Offering the last two is our addition."
    )
    titles = {name: title[0].upper() + title[1:] for name, (title, *_) in FAMILIES.items()}
    _in_a_row("Prior", "prior", titles, help, value=solver.prior, store=_set_family)
    help = (
        "How many derivatives the prior has. The paper's has **1**, and the rest are our addition. "
        "**3** gives the best band. With noise, **4** is too sure of itself."
    )
    orders = {order: str(order) for order in ORDERS}
    if method_of(solver).first_order_only:
        orders, help = {1: "1"}, why_first_order(solver.algorithm, solver.variant) or help
    _in_a_row("Its order", "order", orders, help, value=solver.order, store=_set_order)
    meaning = FAMILIES[solver.prior].theta_is
    inputs.scale(f"Prior's {meaning} θ", "theta", _THETAS, _THETA_HELP[solver.prior])
    help = "How far the prior expects its highest derivative to wander. A fixed band grows with it."
    stops = _ETAS if solver.order == 1 else (*_ETAS, *_LARGE_ETAS)
    inputs.scale("Prior's scale η", "eta", stops, help)


def _in_a_row(label: str, name: str, labels: Mapping[Any, str], help: str, **binding: Any) -> None:
    """Draw a choice beside its label, so that the sidebar fits a small screen."""
    with st.container(key=f"row-{name}"):
        inputs.choice(label, name, labels, help, is_joined=True, **binding)


def band() -> None:
    """Draw the choice of band, if the solver has several. It shows the one in use."""
    settings = session.settings()
    if settings.method.calibrations:
        help = "How the band's width is set."
        in_use = settings.calibration or "fixed"
        inputs.choice("Band", "band", BANDS, help, bare=True, value=in_use, store=_set_band)


def classical_schemes() -> None:
    """Draw the choice of classical schemes to add, among those that take the model's noise."""
    settings = session.settings()
    st.multiselect(
        "Classical schemes",
        [name for name in CLASSICAL if takes(name, settings.choice.as_written)],
        format_func=CLASSICAL.__getitem__,
        label_visibility="collapsed",
        placeholder="Add classical schemes",
        **session.bound("classical", settings.shown_classical, _set_classical, argument="default"),
    )


def steps(*, offer_tolerance: bool) -> None:
    """Draw the slider for the number of steps or, if one is offered and chosen, the tolerance."""
    settings = session.settings()
    if not (offer_tolerance and settings.method.takes_tolerance):
        _number_of_steps()
    elif tolerance := settings.path_solver.tolerance:
        if not settings.has_events:
            _stepping("tolerance")
        _tolerance(tolerance)
    else:
        _stepping("equal")
        _number_of_steps()


def set_steps(steps: int) -> None:
    """Change the number of steps, so that the page One step stays at the same moment in time."""
    settings = session.settings()
    step = (settings.viewing.step - 1) * steps // settings.solving.steps + 1
    session.change(steps=steps, step=step)


def seed() -> None:
    help = "Picks the Brownian path and the solver's own draws."
    st.number_input("Seed", 0, MAX_SEED, help=help, **session.bound("seed"))


def _set_classical(names: list[str]) -> None:
    session.replace(session.settings().with_classical(names))


def _set_band(chosen: str) -> None:
    before = session.settings().solver
    session.change(band=chosen)
    if chosen == "local" and not session.settings().calibration:
        session.change(variant="drift_only", order=1)
        and_order = ", at order 1" if before.order > 1 else ""
        text = f"The local band needs the drift-only variant, so that is now in use{and_order}."
        session.tell(BAND_NEEDS_VARIANT.caution(text))


def _set_variant(chosen: str) -> None:
    before = session.settings()
    session.change(variant=chosen)
    if before.calibration == "local" and not session.settings().calibration:
        session.change(band="fixed")
        text = "The paper's variant has no local band, so the fixed one is now in use."
        session.tell(BAND_NEEDS_VARIANT.caution(text))
    if before.solver.order > session.settings().solver.order:
        session.change(order=1)
        session.tell(
            ORDER_NEEDS_VARIANT.caution("Drift-only takes only order 1, so that is in use.")
        )


def _set_family(chosen: str) -> None:
    session.change(prior=chosen)
    if not session.settings().solving.theta:
        text = "At θ = 0 the three families are the same. Raise θ to tell them apart."
        session.tell(FAMILIES_ALIKE.caution(text))


def _set_order(chosen: int) -> None:
    """Change the order. Above 1 it needs the paper's variant, and its band needs a fitted η."""
    before = session.settings()
    session.change(order=chosen)
    if chosen == 1 or before.solver.order > 1:
        return
    session.change(variant="paper")
    if before.calibration == "local" or before.solving.eta == pn.Solver.eta:
        session.change(band="mle")
    after, changed = session.settings(), []
    if after.solving.variant != before.solving.variant:
        changed.append("the paper's variant")
    if after.calibration != before.calibration:
        changed.append("a fitted η")
    if changed:
        text = f"A prior of order {chosen} needs {listed(changed)}, so that is now in use."
        session.tell(ORDER_NEEDS_VARIANT.caution(text))


def _stepping(current: str) -> None:
    def store(chosen: str) -> None:
        session.change(accuracy=TOLERANCES[0] if chosen == "tolerance" else None)

    help = (
        "With **a tolerance** the band chooses the steps, and halves them where the error "
        "arises. Only the conditional solver's band says where that is."
    )
    inputs.choice("Steps", "stepping", _STEPPINGS, help, bare=True, value=current, store=store)


def _tolerance(current: float) -> None:
    st.select_slider(
        "Tolerance, tighter to the right",
        sorted({*TOLERANCES, current}, reverse=True),
        format_func="{:g}".format,
        help="How far the 95% band may reach from the mean, as a share of each coordinate's "
        "range. The Brownian path stays the same as this changes.",
        **session.bound("accuracy", current),
    )


def _number_of_steps() -> None:
    model = model_controls.usable_model()
    h = (model.t1 - model.t0) / session.settings().solving.steps
    st.select_slider(
        f"Number of steps (each h = {number(h)})",
        STEPS,
        format_func="{:,}".format,
        help="The Brownian path stays the same as this changes, so you can watch the error shrink.",
        **session.bound("steps", store=set_steps),
    )
