"""A fit on the page Your data, and the table that compares fits."""

from typing import NamedTuple

import pandas as pd
import streamlit as st

import pnsde_core as pn
from pages.data_sources import Loaded, title_of
from pages.runtime.data_requests import Request
from pages.state import session
from pages.widgets import coordinates, display, figures, findings, scripts
from pages.widgets.text import EXTENSION, plain
from pnsde_core.findings import warnings_among
from pnsde_core.fitting import result
from pnsde_core.fitting.simulation.lookalikes import Lookalikes
from pnsde_core.language.model.typed import TypedModel
from pnsde_core.language.show.writing import current_text
from pnsde_core.plots import fit as plots
from pnsde_core.plots.words import number

_KEPT, _COMPARED = 4, 40


class Outcome(NamedTuple):
    fit: pn.Fit
    lookalikes: Lookalikes


def recall(request: Request, loaded: Loaded) -> Outcome | None:
    return st.session_state.get("fits", {}).get((loaded.key, request))


def remember(outcome: Outcome, request: Request, loaded: Loaded) -> None:
    state, fit = st.session_state, outcome.fit
    state["fits"] = _with(state.get("fits", {}), (loaded.key, request), outcome, _KEPT)
    doubts = [f.topic for f in warnings_among(fit.findings.values())]
    row = {
        "Model": title_of(request.choice),
        "Fitted": ", ".join(fit.estimates.index) or "nothing",
        "Density": f"{result.density_name(fit.solver)} × {fit.substeps}",
        "Log-likelihood": fit.log_likelihood,
        "AIC": fit.aic,
        "Warnings": ", ".join(doubts) or "none",
    }
    # A fit from another start takes the place of the first.
    fixed = tuple(pair for pair in request.choice.params if pair[0] not in request.free)
    key = (
        _values_of(request, loaded),
        request._replace(choice=request.choice._replace(params=fixed)),
    )
    state["comparisons"] = _with(state.get("comparisons", {}), key, row, _COMPARED)


def show(outcome: Outcome, request: Request, loaded: Loaded) -> None:
    fit, seen = outcome.fit, result.seen_by(outcome.fit)
    about = [result.about(fit)]
    truth = loaded.truth.build() if loaded.truth else None
    is_known = truth is not None and truth.names == seen.names
    words, picture = st.columns([2, 3], gap="small")
    with words.container(gap="xsmall"):
        findings.lead(fit.findings.values())
        if fit.passed:
            st.info("**The data do not contradict this model.**", icon=":material/check:")
        _estimates(fit, truth if truth and truth.drift == fit.model.drift else None)
        _ways_on(outcome, request, loaded)
    with picture:
        shown = (
            coordinates.pick_some(seen.names, 2)
            if len(seen.names) > 2
            else plots.observed_first(seen)
        )
        chart = plots.predictions_chart(fit, shown, loaded.data.to_numpy() if is_known else None)
        caption = (
            "Each band is for one row, given the rows before it, and should hold 95% of the data. "
            "An unobserved coordinate is recovered from the rows so far. The bands take the "
            "estimates as exact."
        )
        figures.show(chart, "fit", caption, share=0.6, about=about, model=fit.model)
    findings.rest(fit.findings.values(), result.QUESTIONS)
    compare(request, loaded)

    st.markdown("##### The residuals")
    caption = (
        "Each residual is a value minus its prediction, in standard deviations. Under a right "
        "model the Q–Q plot follows the line, and the autocorrelation stays in the grey."
    )
    figures.show(
        plots.residuals_chart(fit, shown), "residuals", caption, about=about, model=fit.model
    )
    st.markdown("##### Does the model look like the data?")
    display.cautions(outcome.lookalikes.cautions)
    caption = (
        "The paths start at the first row, and should share the data's character, not their course."
    )
    chart = plots.simulations_chart(fit, outcome.lookalikes, shown)
    figures.show(chart, "simulations", caption, about=about, model=fit.model)
    names = [seen.names[i] for i in shown]
    display.code(scripts.fit(request, loaded.code, names, has_truth=is_known))


def compare(request: Request, loaded: Loaded) -> None:
    kept = st.session_state.get("comparisons", {})
    if rows := [row for (values, _), row in kept.items() if values == _values_of(request, loaded)]:
        st.markdown("##### Fits to these columns")
        table = pd.DataFrame(rows).sort_values("AIC")
        table.insert(5, "ΔAIC", table["AIC"] - table["AIC"].min())
        numbers = st.column_config.NumberColumn(format="%.2f")
        formats = dict.fromkeys(table.columns[3:6], numbers)
        # A new key for each new row, or the columns would keep their old widths.
        st.dataframe(table, hide_index=True, column_config=formats, key=f"compared.{len(rows)}")
        st.caption(
            "A lower AIC is better, by much once ΔAIC passes 10. The best may still be wrong."
        )


def _estimates(fit: pn.Fit, truth: TypedModel | None) -> None:
    rows = [
        {"Parameter": name, "Estimate ± s.e.": result.with_error(estimate, error)}
        | ({"Truth": number(truth.params.get(name, 0), 4)} if truth else {})
        for name, estimate, error in fit.estimates.itertuples()
    ]
    if rows:
        st.dataframe(pd.DataFrame(rows), hide_index=True, row_height=28, height="content")
    ours = f" {EXTENSION}" * (getattr(fit.solver, "variant", "") == "drift_only")
    totals = f"Log-likelihood {fit.log_likelihood:.2f}. {result.about(fit)} {result.CAVEAT}"
    st.caption(plain(totals + ours))


def _ways_on(outcome: Outcome, request: Request, loaded: Loaded) -> None:
    model = outcome.fit.model
    assert isinstance(model, TypedModel)
    params = dict(request.choice.params) | {name: model.params[name] for name in request.free}
    fitted = request.choice._replace(params=tuple(sorted(params.items())))

    def carry() -> None:
        remember(outcome, request._replace(choice=fitted), loaded)
        session.change(params=fitted.params)
        st.session_state["is_new_model"] = True

    with st.container(horizontal=True, gap="xsmall"):
        st.button(
            "In use on every page" if fitted == request.choice else "Use on every page",
            help="Set the model's parameters to these estimates.",
            disabled=fitted == request.choice,
            on_click=carry,
        )
        text = current_text(model)
        st.download_button(
            "Fitted model",
            text,
            "fitted.sde",
            "text/plain",
            on_click="ignore",
            icon=":material/download:",
        )


def _values_of(request: Request, loaded: Loaded) -> tuple[str, frozenset[str]]:
    """Likelihoods compare only where they are of the same values."""
    return loaded.key, frozenset(column for _, column in request.columns)


def _with(entries: dict, key: object, value: object, most: int) -> dict:
    return dict([*(item for item in entries.items() if item[0] != key), (key, value)][-most:])
