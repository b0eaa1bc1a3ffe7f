"""What the pages say about one run."""

import numpy as np
import streamlit as st

from pages.runtime import compute, remedies, results
from pages.state import session
from pages.state.settings import Settings
from pages.widgets import display
from pages.widgets.text import EXTENSION, OURS
from pnsde_core.analysis.trajectories import Trajectories
from pnsde_core.solvers.solver import method_of
from pnsde_core.solvers.table import Spread

_MIXTURE_BANDS = {
    None: "from the prior's η, which nothing has tuned to this model",
    "mle": "with η fitted to this path's residuals",
    "local": "from each step's own correction",
}


def solved(settings: Settings) -> Trajectories:
    """The run, after any warnings that it calls for."""
    display.solver_warnings(settings.solver, settings.steps)
    if settings.variant == "paper" and settings.band in settings.method.calibrations:
        reason = {
            "mle": "The paper's fitted band does not narrow as the step shrinks",
            "local": "The local band needs the drift-only variant, so the fixed one is shown",
        }[settings.band]
        display.offer(
            f"{reason}: the paper's residual is dominated by the known jump in the parabola's "
            f"slope. {EXTENSION}",
            "Switch to drift-only and local",
            variant="drift_only",
            band="local",
        )
    with st.spinner("Solving"):
        run = results.run(settings)
    display.cautions(run.cautions)
    if run.needs_other_step:
        offer_remedies(settings)
    elif not (settings.has_tolerance or np.isfinite(run.reference).all()):
        display.offer_tolerance()
    return run


def offer_remedies(settings: Settings) -> None:
    if compute.known_failure(settings.choice, settings.solver):
        return  # No step cures that, and its own remedy is on offer.
    with st.spinner("Looking for a remedy"):
        steps, stable = remedies.enough_steps(settings), remedies.stable_solver(settings)
    with st.container(horizontal=True, vertical_alignment="center"):
        if steps:
            st.button(f"Use {steps:,} steps", on_click=session.change, kwargs={"steps": steps})
        if stable:
            st.button("Switch to EKF1", on_click=session.change, kwargs=stable)
        st.caption(
            "Tried on this path, and it works." + f" {EXTENSION}" * bool(stable)
            if steps or stable
            else f"No step up to {remedies.MOST_STEPS:,} follows this path."
        )
        display.offer_tolerance()


def how_to_read(run: Trajectories) -> str:
    if run.spread is Spread.LAW:
        return (
            f"The band is the law of X over {run.paths} Brownian paths, and should match the "
            "reference's dashed lines. Below: the gap between the two means, which is a bias where "
            "it leaves the Monte Carlo noise."
        )
    meaning = (
        f"The band is the filter's covariance on this path, {_MIXTURE_BANDS[run.calibration]}."
        if run.spread is Spread.CARRIED
        else f"The band is the spread of {run.paths} runs of the filter on one Brownian path."
    )
    if run.course:
        return (
            "The band chose the steps: under the path is the length of each. Below that: the "
            f"reference minus the mean at {len(run.t) - 1} times, where the tolerance holds. The "
            f"numbers are for this one path. {OURS}"
        )
    if not method_of(run.solver).is_filter:
        meaning = f"The band is what the parabolas leave unknown, with nothing to tune. {OURS}"
    return (
        f"{meaning} Below: the reference minus the mean, which a good band holds 95% of the time. "
        "The numbers are for this one path."
    )
