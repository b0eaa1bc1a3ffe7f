"""These controls choose the solver, its steps or its tolerance, and the seed."""

from collections.abc import Collection

import streamlit as st

from pages.state import session
from pages.state.settings import BANDS, MAX_SEED, STEPS, TOLERANCES
from pages.widgets.controls import inputs, model_controls
from pnsde_core.analysis.convergence.paper import CALIBRATION_ETA
from pnsde_core.cautions import Code
from pnsde_core.plots.words import number
from pnsde_core.solvers.solver import LINEARISATIONS
from pnsde_core.solvers.table import ALGORITHMS, SETTINGS

BAND_NEEDS_VARIANT = Code("local-band-needs-drift-only")

_THETAS = (0.0, 0.5, 1.0, 2.0, 5.0, 10.0, 20.0, 50.0, 100.0, 200.0, 500.0, 1000.0)
_ETAS = (*(float(f"{m}e{e}") for e in range(-2, 3) for m in (1, 2, 5)), 1000.0, CALIBRATION_ETA)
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


def method_settings(taken: Collection[str] = SETTINGS) -> None:
    """Draw the controls for the linearisation, the variant and the prior, if they are `taken`."""
    if "linearisation" in taken:
        help = (
            "**EKF0** takes the drift's Jacobian as zero, which is cheap. **EKF1** uses it, and "
            "stays stable on stiff models."
        )
        inputs.choice("Linearisation", "linearisation", LINEARISATIONS, help)
    if "variant" in taken:
        help = (
            "**Paper** is the method as published. In **drift-only** the residual informs the "
            "drift and nothing else."
        )
        inputs.choice("Variant", "variant", _VARIANTS, help, store=_set_variant)
    if "theta" in taken:
        help = "How fast the prior expects the slope to fade. At 0 it expects the slope to persist."
        inputs.scale("Prior's mean reversion θ", "theta", _THETAS, help)
    if "eta" in taken:
        help = (
            "How far the prior expects the slope to wander. The solver's band grows in proportion."
        )
        inputs.scale("Prior's scale η", "eta", _ETAS, help)


def band() -> None:
    """Draw the choice of band, if the solver has several. It shows the one in use."""
    settings = session.settings()
    if settings.method.calibrations:
        help = "How the band's width is set."
        in_use = settings.calibration or "fixed"
        inputs.choice("Band", "band", BANDS, help, bare=True, value=in_use, store=_set_band)


def steps(*, offer_tolerance: bool) -> None:
    """Draw the slider for the number of steps or, if one is offered and chosen, the tolerance."""
    settings = session.settings()
    if not (offer_tolerance and settings.method.takes_tolerance):
        _number_of_steps()
    elif tolerance := settings.path_solver.tolerance:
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


def _set_band(chosen: str) -> None:
    session.change(band=chosen)
    if chosen == "local" and not session.settings().calibration:
        session.change(variant="drift_only")
        text = "The local band needs the drift-only variant, so that is now in use."
        session.tell(BAND_NEEDS_VARIANT.caution(text))


def _set_variant(chosen: str) -> None:
    had_local_band = session.settings().calibration == "local"
    session.change(variant=chosen)
    if had_local_band and not session.settings().calibration:
        session.change(band="fixed")
        text = "The paper's variant has no local band, so the fixed one is now in use."
        session.tell(BAND_NEEDS_VARIANT.caution(text))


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
        **session.bound("accuracy"),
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
