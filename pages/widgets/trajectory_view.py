"""This module says what a run's paths mean, and offers remedies where the run fails."""

from collections.abc import Sequence

import numpy as np
import streamlit as st

import pnsde_core as pn
from pages.runtime import cache, drawings, stepping, subjects
from pages.state import session
from pages.state.settings import ETA_RANGE, STEPS, TYPED, Settings
from pages.widgets import display
from pages.widgets.controls import solver_controls
from pnsde_core.analysis.bands import fitted_eta
from pnsde_core.analysis.check.step_estimate import CLOSE
from pnsde_core.analysis.trajectories import Trajectories
from pnsde_core.cautions import Code, advised_step
from pnsde_core.models.catalogue import NEED_TOLERANCE
from pnsde_core.plots.words import number
from pnsde_core.solvers.solver import method_of
from pnsde_core.solvers.table import Spread

PAPERS_BAND = Code("papers-band")
UNFITTED_BAND = Code("unfitted-band")

_FAR_FROM_FITTED = 2  # A factor on η. It is empirical: less would warn of bands that will do.

_MIXTURE_BANDS = {
    None: "from the prior's η, which nothing has tuned to this model",
    "mle": "with η fitted to this path's residuals",
    "local": "from each step's own correction",
}
_ERROR_IN_BAND = "the error at the steps, which a good band holds 95% of the time."
_SWELLING = " Between the steps it swells, by the noise that no step sees."
_BELOW_A_LAW = (
    "Below: the gap between the two means, which is a bias where it leaves the Monte Carlo noise."
)


def solve_and_warn(settings: Settings) -> Trajectories:
    """Return the current run, after showing any warnings that it calls for."""
    display.solver_warnings(settings.solver, settings.solving.steps)
    band = settings.viewing.band
    is_papers = settings.solving.variant == "paper" and settings.solver.order == 1
    if is_papers and band in settings.method.calibrations:
        reason = {
            "mle": "The paper's fitted band does not narrow as the step shrinks",
            "local": "The local band needs the drift-only variant, so the fixed one is shown",
        }[band]
        caution = PAPERS_BAND.caution(
            f"{reason}: the paper's residual is dominated by the known jump in the parabola's "
            "slope."
        )
        display.offer(caution, "Switch to drift-only and local", variant="drift_only", band="local")
    offer_to_fit_eta(settings)
    with st.spinner("Solving"):
        run = drawings.trajectories(settings)
    display.cautions(run.cautions)
    if run.needs_other_step:
        offer_remedies(settings, run)
    elif not (settings.has_tolerance or np.isfinite(run.reference).all()):
        display.offer_tolerance()
    return run


def offer_to_fit_eta(settings: Settings, *, can_calibrate: bool = True) -> None:
    """Above order 1, warn if η is still 1 and that is far off, and offer the fitted one."""
    is_fitted = can_calibrate and settings.calibration
    if settings.solver.order == 1 or settings.solver.eta != pn.Solver.eta or is_fitted:
        return
    mixture = settings.solving.solver_named("mixture")
    eta = float(f"{subjects.run_of(settings).first_path.measure(fitted_eta, mixture):.2g}")
    if not ETA_RANGE[0] <= eta <= ETA_RANGE[1] or 1 / _FAR_FROM_FITTED < eta < _FAR_FROM_FITTED:
        return
    caution = UNFITTED_BAND.caution("At this order, η = 1 gives a band of the wrong size.")
    if can_calibrate and settings.method.calibrations:
        display.offer(caution, "Fit η", band="mle")
    else:
        display.offer(caution, f"Use the fitted η = {number(eta)}", eta=eta)


def offer_remedies(settings: Settings, run: Trajectories) -> None:
    """Offer more steps, EKF1 and a tolerance, as far as each may help a run that fails."""
    if cache.known_failure(settings.choice, settings.solver):
        return  # No step cures that, and its own remedy is on offer.
    # The estimate compiles a program, which a slider on a lesson's model should not wait for.
    may_be_hard = settings.modelling.model in (TYPED, *NEED_TOLERANCE)
    estimate = cache.estimate_steps(settings.choice) if may_be_hard else None
    current = settings.solving.steps
    steps = max(stepping.enough_steps(settings, estimate), 2 << current.bit_length())
    advised = advised_step(run.cautions)
    span = run.t[-1] - run.t[0]
    steps = next((n for n in STEPS if n >= steps and span / n <= advised), max(STEPS))
    with st.container(horizontal=True, vertical_alignment="center"):
        if steps > current and not (estimate and np.isinf(estimate.steps_within(CLOSE))):
            st.button(f"Use {steps:,} steps", on_click=solver_controls.set_steps, args=(steps,))
        if run.advises_ekf1:
            changes = {
                "linearisation": "ekf1",
                "variant": "drift_only",
                "prior": None,
                "order": None,
            }
            if not settings.method.is_filter:
                changes |= {"algorithm": "mixture", "band": "local"}
            st.button(
                "Switch to EKF1",
                help="In our drift-only variant, with the paper's prior.",
                on_click=session.change,
                kwargs=changes,
            )
        display.offer_tolerance()


def how_to_read(run: Trajectories) -> str:
    """Return the caption of a run's figure, which says what its band means."""
    if run.spread is Spread.LAW:
        return (
            f"The band is the law of X over {run.paths} Brownian paths, and should match the "
            f"reference's dashed lines. {_BELOW_A_LAW}"
        )
    meaning = (
        f"The band is the filter's covariance on this path, {_MIXTURE_BANDS[run.calibration]}."
        if run.spread is Spread.CARRIED
        else f"The band is the spread of {run.paths} runs of the filter on one Brownian path."
    )
    if run.full_path:
        return (
            "The band chose the steps: under the path is the length of each. Below that: the "
            f"reference minus the mean at {len(run.t) - 1} times, where the tolerance holds."
            " Between the steps, the band is wider."
        )
    if method_of(run.solver).has_sources:
        meaning = "The band is what the parabolas leave unknown, with nothing to tune."
    elif not method_of(run.solver).is_filter:
        meaning = "The band is the solver's own estimate of its error."
    if run.between:
        meaning += _SWELLING
    return f"{meaning} Below: {_ERROR_IN_BAND}"


def how_to_compare(runs: Sequence[Trajectories]) -> str:
    """Return the caption of several runs side by side, which may be of one path or of a law."""
    law = next((run for run in runs if run.spread is Spread.LAW), None)
    if law and all(run.spread is Spread.LAW for run in runs):
        return (
            "Each band is the law of X over the same Brownian paths, and should match the "
            f"reference's dashed lines. {_BELOW_A_LAW}"
        )
    below = "Below"
    if any(run.full_path for run in runs):
        below = "Under the path: the length of each step. Below"
    if not law:
        return f"All columns have one Brownian path. {below}: {_ERROR_IN_BAND}"
    return (
        f"A {method_of(law.solver).title.lower()} column has the law of X over many Brownian "
        "paths, and below it the gap between two means, in its Monte Carlo noise. Any other has "
        f"the first of those paths. {below}: {_ERROR_IN_BAND}"
    )
