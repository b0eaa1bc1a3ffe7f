"""The one sidebar. Each page shows the controls that have an effect on it."""

from collections.abc import Callable, Collection, Mapping, Sequence

import streamlit as st

from pages.state import session
from pages.state.settings import MAX_SEED, STEPS, TOLERANCES
from pages.widgets import buttons, model_controls
from pnsde_core.analysis.convergence.paper import CALIBRATION_ETA
from pnsde_core.plots.words import number
from pnsde_core.solvers.solver import LINEARISATIONS
from pnsde_core.solvers.table import ALGORITHMS

_THETAS = (0.0, 0.5, 1.0, 2.0, 5.0, 10.0, 20.0, 50.0, 100.0, 200.0, 500.0, 1000.0)
_ETAS = (*(float(f"{m}e{e}") for e in range(-2, 3) for m in (1, 2, 5)), 1000.0, CALIBRATION_ETA)
_STEPPINGS = {"equal": "Equal steps", "tolerance": "A tolerance"}
_NO_PRIOR = "This solver has no prior and no linearisation to set."
_NO_FILTER = (
    "This noise depends on the state, so the paper's filters would solve another equation. The "
    "conditional solver takes it, and has no prior to set."
)


def draw(controls: Collection[str]) -> None:
    if not controls:
        return
    with st.sidebar, st.container(gap="xsmall"):
        model_controls.picker()
        if "parameters" in controls:
            _details()
        if "steps" in controls and not buttons.is_narrow():
            steps(controls)
        settings = session.settings()
        if "algorithm" in controls:
            _algorithm()
        # A page with no choice of algorithm draws a filter whenever the model allows one.
        idle = (
            not settings.method.is_filter if "algorithm" in controls else settings.has_state_noise
        )
        if "prior" in controls:
            if idle:
                st.caption(_NO_FILTER if settings.has_state_noise else _NO_PRIOR)
            prior(idle=idle)
        if "seed" in controls:
            _seed()


def prior(*, idle: bool = False) -> None:
    for control in (_linearisation, _variant, _theta, _eta):
        control(idle)


def choice(
    label: str,
    name: str,
    labels: Mapping[str, str],
    help: str,
    *,
    bare: bool = False,
    disabled: bool = False,
    value: str | None = None,
    store: Callable[[str], None] | None = None,
) -> None:
    st.segmented_control(
        label,
        list(labels),
        format_func=labels.__getitem__,
        required=True,
        wrap=True,
        help=help,
        label_visibility="collapsed" if bare else "visible",
        disabled=disabled,
        **session.bound(
            name,
            getattr(session.settings(), name) if value is None else value,
            store,
            argument="default",
        ),
    )


def scale(
    label: str, name: str, stops: Sequence[float], help: str, *, disabled: bool = False
) -> None:
    """A slider over round values, and over the current one, which a link may have set."""
    values = sorted({*stops, getattr(session.settings(), name)})
    st.select_slider(
        label,
        values,
        format_func=lambda v: number(v, 4),
        help=help,
        disabled=disabled,
        **session.bound(name),
    )


def _details() -> None:
    with st.expander("Parameters and span"):
        model_controls.parameters(per_row=2)
        st.button(
            "Edit this model", icon=":material/edit:", on_click=session.go_to, args=("model",)
        )


def _algorithm() -> None:
    help = (
        "What one step hands to the next. **Gaussian:** a draw. **Mixture:** a mean and a "
        "covariance. **Marginalised:** a draw, with the Brownian motion integrated out. "
        "**Conditional** (ours): no filter, but the solution's mean and covariance given the "
        "parabolas."
    )
    settings = session.settings()
    used = settings.solver.algorithm
    choice(
        "Algorithm", "algorithm", ALGORITHMS, help, disabled=settings.has_state_noise, value=used
    )


def _linearisation(idle: bool) -> None:
    help = (
        "**EKF0** takes the drift's Jacobian as zero, which is cheap. **EKF1** uses it, and stays "
        "stable on stiff models."
    )
    choice("Linearisation", "linearisation", LINEARISATIONS, help, disabled=idle)


def _variant(idle: bool) -> None:
    help = (
        "**Paper** is the method as published. In **drift-only** the residual informs the drift "
        "and nothing else."
    )
    choice(
        "Variant",
        "variant",
        {"paper": "Paper", "drift_only": "Drift-only (ours)"},
        help,
        disabled=idle,
    )


def _theta(idle: bool) -> None:
    help = "How fast the prior expects the slope to fade. At 0 it expects the slope to persist."
    scale("Prior's mean reversion θ", "theta", _THETAS, help, disabled=idle)


def _eta(idle: bool) -> None:
    help = "How far the prior expects the slope to wander. The solver's band grows in proportion."
    scale("Prior's scale η", "eta", _ETAS, help, disabled=idle)


def steps(controls: Collection[str] = ()) -> None:
    settings = session.settings()
    if "stepping" in controls and settings.method.takes_tolerance:
        help = (
            "With **a tolerance** the band chooses the steps, and halves them where the error is "
            "born. Only the conditional solver's band says where that is."
        )
        kind = "tolerance" if settings.has_tolerance else "equal"
        choice("Steps", "stepping", _STEPPINGS, help, bare=True, value=kind, store=_set_stepping)
    if "stepping" in controls and (tolerance := settings.path_solver.tolerance):
        st.select_slider(
            "Tolerance, tighter to the right",
            sorted({*TOLERANCES, tolerance}, reverse=True),
            format_func="{:g}".format,
            help="How far the 95% band may reach from the mean, as a share of each coordinate's "
            "range. The Brownian path stays the same as this changes.",
            **session.bound("accuracy"),
        )
        return
    model = model_controls.usable_model()
    st.select_slider(
        f"Number of steps (each h = {number((model.t1 - model.t0) / session.settings().steps)})",
        STEPS,
        format_func="{:,}".format,
        help="The Brownian path stays the same as this changes, so you can watch the error shrink.",
        **session.bound("steps", store=set_steps),
    )


def _set_stepping(kind: str) -> None:
    session.change(accuracy=TOLERANCES[0] if kind == "tolerance" else None)


def set_steps(steps: int) -> None:
    # One step keeps looking at the same moment in time.
    settings = session.settings()
    session.change(steps=steps, step=(settings.step - 1) * steps // settings.steps + 1)


def _seed() -> None:
    help = "Picks the Brownian path and the solver's own draws."
    st.number_input("Seed", 0, MAX_SEED, help=help, **session.bound("seed"))
