"""This module shows a fit: its verdict, estimates, state, residuals, sample paths and forecast."""

import contextlib
import dataclasses
from collections.abc import Callable, Hashable, Iterator
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import streamlit as st

import pnsde_core as pn
from pages.data import fits
from pages.data.fits import SavedFit
from pages.data.sources import Dataset
from pages.runtime import data_requests
from pages.runtime.data_requests import FitRequest
from pages.state import own_models, session
from pages.widgets import coordinates, display, figures, findings, scripts, terms
from pages.widgets.controls import inputs
from pages.widgets.text import plain
from pnsde_core.cautions import Code
from pnsde_core.findings import NOTHING
from pnsde_core.fitting import result
from pnsde_core.fitting.problem.observations import Observations
from pnsde_core.fitting.simulation import forecast
from pnsde_core.language.model.typed import TypedModel
from pnsde_core.language.show.symbols import name_latex
from pnsde_core.plots.charts.fit import observed_first
from pnsde_core.plots.tables import smoothed_csv
from pnsde_core.plots.views import fit as views
from pnsde_core.plots.views.view import Drawing
from pnsde_core.plots.words import number

T = TypeVar("T")

NOT_CONTRADICTED = Code("fit-not-contradicted")
PARTLY_OPEN = Code("fit-leaves-some-open")

_MAX_SHOWN = 2  # The outputs that fit beside the estimates.
_IN_DOUBT = " The fit's warnings speak against that."


@contextlib.contextmanager
def working(label: str) -> Iterator[Callable[[int], object]]:
    """Show a spinner, and yield a function that shows the count of passes over the data."""
    place = st.empty()
    try:
        with st.spinner(label, show_time=True):
            yield lambda passes: place.caption(f"{passes} passes over the data")
    finally:
        place.empty()


@dataclasses.dataclass(frozen=True, kw_only=True)
class _Fitted(views.Fitted):
    """This keeps its simulations with the saved fit, as no shared cache may see a user's data."""

    saved: SavedFit

    def simulate(self, name: str, inputs: Hashable, simulation: Callable[[views.Tick], T]) -> T:
        if self.saved.simulated.get(name, [None])[0] != inputs:
            if name == "forecast":  # Only this one is long, and so waits for its turn.
                with working("Forecasting") as progress, data_requests.in_turn(progress) as tick:
                    self.saved.simulated[name] = inputs, simulation(tick)
            else:
                with st.spinner("Smoothing" if name == "smoothed" else "Simulating"):
                    self.saved.simulated[name] = inputs, simulation(lambda: None)
        return self.saved.simulated[name][1]


def show(saved: SavedFit, fit: pn.Fit, request: FitRequest, dataset: Dataset) -> None:
    """Draw everything about a fit, and last the code that makes it."""
    observed, fitted = result.observations_of(fit), _Fitted(fit, saved.is_corrected, saved=saved)
    truth = dataset.truth.build() if dataset.truth else None
    is_truth_known = truth is not None and truth.names == observed.coordinates
    words, picture = st.columns([2, 3], gap="small")
    with words.container(gap="xsmall"):
        shown_notes = _verdict(fit)
        _estimates(saved, fit, truth if truth and truth.drift == fit.model.drift else None)
        _next_steps(saved, fit, dataset)
        totals = f"Log-likelihood {fit.log_likelihood:.2f}. {result.about(fit)} {result.CAVEAT}"
        st.caption(plain(totals))
        terms.explain(totals)
    with picture.container(gap="xsmall"):
        with st.container(horizontal=True, gap="xsmall"):
            shown, k = _outputs(observed), _series(observed)
        part = {
            "coordinates": [observed.names[i] for i in shown],
            "series": observed.series[k].label,
        }
        true_states = dataset.data.to_numpy() if is_truth_known else None
        drawing = views.predictions.draw(fitted, truth=true_states, **part)
        caption = (
            "Each band is for one row, given the rows before it, and should hold 95% of the data. "
            "An unobserved coordinate is recovered from the rows so far. The bands take the "
            "estimates as exact."
        )
        _figure(fit, drawing, "fit", caption, share=0.6)
    findings.rest([f for f in fit.findings.values() if f not in shown_notes], result.QUESTIONS)
    fits.compare(request, dataset)

    st.markdown("##### The state, given all the rows")
    with display.calmly():
        _smoothed(fitted, part, true_states)
    st.markdown("##### The residuals")
    caption = (
        "Each residual is a value minus its prediction, in standard deviations. Under a right "
        "model the Q–Q plot follows the line, and the autocorrelation stays in the grey."
    )
    _figure(fit, views.residuals.draw(fitted, **part), "residuals", caption)
    st.markdown("##### Does the model look like the data?")
    caption = "The paths start as the data do, and should share their character, not their course."
    if observed.input_columns:
        caption = "The paths start as the data do and have their inputs, but noise of their own."
    with display.calmly():
        _figure(fit, views.simulations.draw(fitted, **part), "simulations", caption)
    st.markdown("##### Forecast")
    ahead = []
    with display.calmly():
        ahead = _forecast(fitted, part, k)
    has = {"truth": is_truth_known, "correction": saved.is_corrected}
    display.code(scripts.fit(request, dataset.code, part, set(filter(has.get, has)), ahead))


def _verdict(fit: pn.Fit) -> list[pn.Finding]:
    """Show the first warning, or say that the fit passed. Return the notes that this showed."""
    findings.lead(fit.findings.values())
    if not fit.passed:
        return []
    notes = result.reservations(fit)
    if not notes:
        verdict = NOT_CONTRADICTED.caution("The data do not contradict this model.")
        display.coded(verdict).info(f"**{verdict}**", icon=":material/check:")
        return []
    verdict = PARTLY_OPEN.caution(
        "The data do not contradict this model, but leave some of it open."
    )
    sentences = []
    for note in notes:
        sentences.append(note.summary)
        if note.next_step != NOTHING:
            sentences.append(note.next_step)
    text = f"**{verdict}** {plain(' '.join(sentences))}"
    display.coded(verdict, *sentences).info(text, icon=":material/info:")
    return notes


def _estimates(saved: SavedFit, fit: pn.Fit, truth: TypedModel | None) -> None:
    """Show the table of estimates, with the corrected and the true values where they are known."""

    def column(table: pd.DataFrame) -> list[str]:
        return [result.with_error(*row) for row in table.to_numpy()]

    names = list(fit.estimates.index)
    table = {"Parameter": names, "Estimate ± s.e.": column(fit.estimates)}
    if saved.is_corrected:
        with working("Correcting"):  # Again, only if the fit was made again.
            table["Corrected"] = column(fit.corrected())
    if truth:
        values = truth.params | {f"{n}(0)": x for n, x in zip(truth.names, truth.x0, strict=True)}
        table["Truth"] = [number(values.get(name, 0), 4) for name in names]
    if names:
        st.dataframe(pd.DataFrame(table), hide_index=True, row_height=28, height="content")


def _next_steps(saved: SavedFit, fit: pn.Fit, dataset: Dataset) -> None:
    """Draw the buttons that improve the fit, put it to use and download it."""

    def free_the_starts() -> None:
        wrong = [name.removesuffix("(0)") for name in fit.findings["start"].measured["wrong"]]
        session.change(starts=(*session.settings().fitting.starts, *wrong))
        session.want_fit()

    with st.container(horizontal=True, gap="xsmall"):
        if fit.findings["start"].verdict == "warning":
            st.button("Fit the start too", type="primary", on_click=free_the_starts)
        is_correctable = result.is_biased(fit) and not saved.is_corrected
        is_wanted = is_correctable and st.button("Correct by simulation", type="primary")
        st.button(
            "In use on every page" if saved.is_in_use else "Use on every page",
            help="With these estimates, and the data's first values, span and unit of time, and "
            "each input at its mean. A link then holds those too.",
            disabled=saved.is_in_use,
            on_click=fits.use,
            args=(saved, dataset),
        )
        st.download_button(
            "Fitted model",
            saved.text,
            "fitted.sde",
            "text/plain",
            key="fitted-model",
            on_click="ignore",
            icon=":material/download:",
        )
    st.caption(plain(f"It is in your list of models as “{own_models.title(saved.text)}”."))
    if is_wanted:
        with display.calmly():
            with working("Correcting") as progress, data_requests.in_turn(progress) as tick:
                result.correction_of(fit, tick)
            fits.correct(saved)
            st.rerun()


def _outputs(observed: Observations) -> list[int]:
    """Return the indices of the outputs to draw. The user chooses if there are too many."""
    order = observed_first(observed)
    if len(order) <= _MAX_SHOWN:
        return order
    if not observed.formulas:
        return coordinates.pick_some(observed.names, _MAX_SHOWN)
    # A formula's name is a column's, and must stay out of the link.
    chosen = st.multiselect(
        "Shown",
        order,
        order[:_MAX_SHOWN],
        format_func=observed.names.__getitem__,
        max_selections=_MAX_SHOWN,
        label_visibility="collapsed",
        width=320,
        key=f"shown.{observed.names}",
        persist_state="session",
    )
    return chosen or order[:_MAX_SHOWN]


def _series(observed: Observations) -> int:
    """Return the index of the series to draw. The user chooses if the series have labels."""
    if not observed.has_labels:
        return 0
    labels = [series.label for series in observed.series]
    return st.selectbox(
        "Series",
        range(len(labels)),
        format_func=lambda k: f"Series {labels[k]}",
        label_visibility="collapsed",
        width=170,
        key=f"series.{hash(tuple(labels))}",
        persist_state="session",
    )


def _smoothed(fitted: _Fitted, part: dict[str, Any], truth: np.ndarray | None) -> None:
    """Draw the smoother's band, and offer its table for every series and coordinate."""
    caption = (
        "The smoother uses the later rows too, so it fills gaps and recovers what is unobserved. "
        "The band has no observation noise, and takes the estimates and the model as right."
    )
    if not fitted.fit.passed:
        caption += _IN_DOUBT
    _figure(fitted.fit, views.smoothed.draw(fitted, truth=truth, **part), "smoothed", caption)
    st.download_button(
        "The state at every row",
        lambda: smoothed_csv(fitted.fit),
        "pnsde-state.csv",
        "text/csv",
        key="smoothed-state",
        on_click="ignore",
        icon=":material/download:",
    )


def _forecast(fitted: _Fitted, part: dict[str, Any], k: int) -> list[str]:
    """Draw the forecast's controls and, once it has been asked for, the forecast of series k.

    `part` holds the view's options. Return the lines of code that make the forecast.
    """
    fit, saved, observed = fitted.fit, fitted.saved, result.observations_of(fitted.fit)
    usual = forecast.usual_length(observed, k)
    with st.container(horizontal=True, vertical_alignment="bottom", gap="xsmall"):
        length = st.number_input(
            f"How far ahead, in {fit.time_unit}s" if fit.time_unit else "How far ahead",
            1e-100,
            value=usual,
            step=inputs.increment(10 * usual),
            format=inputs.format_for(usual),
            width=190,
            key=f"ahead.{saved.number}.{usual}",
            persist_state="session",
        )
        held = {
            name: st.number_input(
                f"${name_latex(name)}$ from the last row on",
                value=None,
                format="%g",
                placeholder="As in the table",
                help="Or give its future in further rows of the table, with no values to fit.",
                width=190,
                key=f"held.{saved.number}.{name}",
                persist_state="session",
            )
            for name in observed.input_columns
        }
        is_wanted = "forecast" in saved.simulated or st.button("Forecast")
    if not is_wanted:
        return []
    estimates = "corrected estimates" if result.is_biased(fit) else "estimates"
    caption = (
        "The band holds 95% of paths simulated from the last row. It includes the uncertainty of "
        f"the {estimates} and no observation noise, and takes the model as right."
    )
    if not fit.passed:
        caption += _IN_DOUBT
    held_inputs = tuple((name, value) for name, value in held.items() if value is not None)
    drawing = views.forecast.draw(fitted, ahead=length, held_inputs=held_inputs, **part)
    _figure(fit, drawing, "forecast", caption)
    return scripts.forecast(observed, k, part, length, dict(held_inputs))


def _figure(fit: pn.Fit, drawing: Drawing[None], name: str, caption: str, share: float = 1) -> None:
    display.cautions(drawing.cautions)
    about = [result.about(fit)]
    figures.show(drawing.chart, name, caption, share=share, about=about, model=fit.model)
