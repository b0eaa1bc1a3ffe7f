"""A fit on the page Your data."""

import contextlib
from collections.abc import Callable, Iterator

import pandas as pd
import streamlit as st

import pnsde_core as pn
from pages import data_fits
from pages.data_fits import Kept
from pages.data_sources import Loaded
from pages.runtime import data_requests
from pages.runtime.data_requests import Request
from pages.state import own_models, session
from pages.widgets import coordinates, display, figures, findings, model_controls, scripts, terms
from pages.widgets.text import plain
from pnsde_core.findings import NOTHING
from pnsde_core.fitting import result
from pnsde_core.fitting.inputs.observations import Observations
from pnsde_core.fitting.simulation import forecast
from pnsde_core.fitting.simulation.lookalikes import lookalikes
from pnsde_core.language.model.typed import TypedModel
from pnsde_core.plots import fit as plots
from pnsde_core.plots.chart import Chart
from pnsde_core.plots.words import number


@contextlib.contextmanager
def working(label: str) -> Iterator[Callable[[int], object]]:
    """Gives what shows the count of passes."""
    place = st.empty()
    try:
        with st.spinner(label, show_time=True):
            yield lambda passes: place.caption(f"{passes} passes over the data")
    finally:
        place.empty()


def show(kept: Kept, fit: pn.Fit, request: Request, loaded: Loaded) -> None:
    seen = result.seen_by(fit)
    truth = loaded.truth.build() if loaded.truth else None
    is_known = truth is not None and truth.names == seen.coordinates
    words, picture = st.columns([2, 3], gap="small")
    with words.container(gap="xsmall"):
        said = _verdict(fit)
        _estimates(kept, fit, truth if truth and truth.drift == fit.model.drift else None)
        _ways_on(kept, fit, loaded)
        totals = f"Log-likelihood {fit.log_likelihood:.2f}. {result.about(fit)} {result.CAVEAT}"
        st.caption(plain(totals))
        terms.explain(totals)
    with picture.container(gap="xsmall"):
        with st.container(horizontal=True, gap="xsmall"):
            shown, k = _outputs(seen), _series(seen)
        chart = plots.predictions_chart(fit, shown, loaded.data.to_numpy() if is_known else None, k)
        caption = (
            "Each band is for one row, given the rows before it, and should hold 95% of the data. "
            "An unobserved coordinate is recovered from the rows so far. The bands take the "
            "estimates as exact."
        )
        _figure(fit, chart, "fit", caption, share=0.6)
    findings.rest([f for f in fit.findings.values() if f not in said], result.QUESTIONS)
    data_fits.compare(request, loaded)

    st.markdown("##### The residuals")
    caption = (
        "Each residual is a value minus its prediction, in standard deviations. Under a right "
        "model the Q–Q plot follows the line, and the autocorrelation stays in the grey."
    )
    _figure(fit, plots.residuals_chart(fit, shown), "residuals", caption)
    st.markdown("##### Does the model look like the data?")
    with display.calmly():
        _lookalikes(kept, fit, shown, k)
    st.markdown("##### Forecast")
    with display.calmly():
        _forecast(kept, fit, shown, k)
    view = {"coordinates": [seen.names[i] for i in shown], "series": seen.series[k].label}
    has = {"truth": is_known, "correction": kept.is_corrected, "forecast": "forecast" in kept.drawn}
    display.code(scripts.fit(request, loaded.code, view, {name for name in has if has[name]}))


def _verdict(fit: pn.Fit) -> list[pn.Finding]:
    """Returns the notes that it has shown."""
    findings.lead(fit.findings.values())
    if not fit.passed:
        return []
    notes = result.reservations(fit)
    if not notes:
        st.info("**The data do not contradict this model.**", icon=":material/check:")
        return []
    words = [n.summary + f" {n.next_step}" * (n.next_step != NOTHING) for n in notes]
    heading = "**The data do not contradict this model, but leave some of it open.**"
    st.info(f"{heading} {plain(' '.join(words))}", icon=":material/info:")
    return notes


def _estimates(kept: Kept, fit: pn.Fit, truth: TypedModel | None) -> None:
    def column(table: pd.DataFrame) -> list[str]:
        return [result.with_error(*row) for row in table.to_numpy()]

    names = list(fit.estimates.index)
    table = {"Parameter": names, "Estimate ± s.e.": column(fit.estimates)}
    if kept.is_corrected:
        with working("Correcting"):  # Again, only if the fit was made again.
            table["Corrected"] = column(fit.corrected())
    if truth:
        values = truth.params | {f"{n}(0)": x for n, x in zip(truth.names, truth.x0, strict=True)}
        table["Truth"] = [number(values.get(name, 0), 4) for name in names]
    if names:
        st.dataframe(pd.DataFrame(table), hide_index=True, row_height=28, height="content")


def _ways_on(kept: Kept, fit: pn.Fit, loaded: Loaded) -> None:
    def free_the_starts() -> None:
        wrong = [name.removesuffix("(0)") for name in fit.findings["start"].measured["wrong"]]
        session.change(starts=(*session.settings().starts, *wrong))
        st.session_state["refit_wanted"] = True

    with st.container(horizontal=True, gap="xsmall"):
        if fit.findings["start"].verdict == "warning":
            st.button("Fit the start too", type="primary", on_click=free_the_starts)
        is_correctable = result.is_biased(fit) and not kept.is_corrected
        is_wanted = is_correctable and st.button("Correct by simulation", type="primary")
        st.button(
            "In use on every page" if kept.is_in_use else "Use on every page",
            help="With these estimates, and the data's first values, span and unit of time. A link "
            "then holds those too.",
            disabled=kept.is_in_use,
            on_click=data_fits.use,
            args=(kept, loaded),
        )
        st.download_button(
            "Fitted model",
            kept.text,
            "fitted.sde",
            "text/plain",
            on_click="ignore",
            icon=":material/download:",
        )
    st.caption(plain(f"It is in your list of models as “{own_models.title(kept.text)}”."))
    if is_wanted:
        with display.calmly():
            with working("Correcting") as progress, data_requests.in_turn(progress) as tick:
                result.correction_of(fit, tick)
            data_fits.correct(kept)
            st.rerun()


def _outputs(seen: Observations) -> list[int]:
    order = plots.observed_first(seen)
    if not seen.formulas:
        return coordinates.pick_some(seen.names, 2) if len(order) > 2 else order
    # A formula's name is a column's, and must stay out of the link.
    chosen = (
        order[:2]
        if len(order) <= 2
        else st.multiselect(
            "Shown",
            order,
            order[:2],
            format_func=seen.names.__getitem__,
            max_selections=2,
            label_visibility="collapsed",
            width=320,
        )
    )
    return chosen or order[:2]


def _series(seen: Observations) -> int:
    if not seen.has_labels:
        return 0
    return st.selectbox(
        "Series",
        range(len(seen.series)),
        format_func=lambda k: f"Series {seen.series[k].label}",
        label_visibility="collapsed",
        width=170,
    )


def _lookalikes(kept: Kept, fit: pn.Fit, shown: list[int], k: int) -> None:
    estimate = result.correction_of(fit) if kept.is_corrected else result.estimate_of(fit)
    if kept.drawn.get("lookalikes", [None])[0] != (k, kept.is_corrected):
        with st.spinner("Simulating"):
            kept.drawn["lookalikes"] = (k, kept.is_corrected), lookalikes(estimate, k)
    found = kept.drawn["lookalikes"][1]
    display.cautions(found.cautions)
    caption = "The paths start as the data do, and should share their character, not their course."
    _figure(fit, plots.simulations_chart(fit, found, shown, k), "simulations", caption)


def _forecast(kept: Kept, fit: pn.Fit, shown: list[int], k: int) -> None:
    seen, usual = result.seen_by(fit), forecast.usual_length(result.seen_by(fit), k)
    with st.container(horizontal=True, vertical_alignment="bottom", gap="xsmall"):
        length = st.number_input(
            "How far ahead" + f", in {fit.time_unit}s" * bool(fit.time_unit),
            1e-100,
            value=usual,
            step=model_controls.increment(10 * usual),
            format="%g",
            width=190,
        )
        is_wanted = "forecast" in kept.drawn or st.button("Forecast")
    if not is_wanted:
        return
    if kept.drawn.get("forecast", [None])[0] != (k, length):
        with working("Forecasting") as progress, data_requests.in_turn(progress) as tick:
            estimate, t = result.best_estimate(fit, tick), forecast.times_ahead(seen, k, length)
            kept.drawn["forecast"] = (k, length), forecast.forecast(estimate, k, t, seed=0)
    found = kept.drawn["forecast"][1]
    display.cautions(found.cautions)
    caption = (
        "The band holds 95% of paths simulated from the last row. It includes the uncertainty of "
        f"the {'corrected ' * result.is_biased(fit)}estimates and no observation noise, and takes "
        "the model as right." + " The fit's warnings speak against that." * (not fit.passed)
    )
    _figure(fit, plots.forecast_chart(fit, found, shown, k), "forecast", caption)


def _figure(fit: pn.Fit, chart: Chart, name: str, caption: str, share: float = 1.0) -> None:
    figures.show(chart, name, caption, share=share, about=[result.about(fit)], model=fit.model)
