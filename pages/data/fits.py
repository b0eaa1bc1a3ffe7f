"""This module keeps one user's fits. Each is a model in their list, and a row in a table."""

import dataclasses
from typing import Any

import pandas as pd
import streamlit as st

import pnsde_core as pn
from pages.data import column_choices
from pages.data.sources import Dataset
from pages.runtime.data_requests import ColumnRoles, FitRequest
from pages.state import own_models, session
from pages.state.settings import STARTS, TYPED, ModelChoice, settings_taken_by
from pnsde_core.findings import warnings_among
from pnsde_core.fitting import result
from pnsde_core.fitting.model_file import base_title, fit_number
from pnsde_core.fitting.problem import timeline
from pnsde_core.plots.chart import inert

# One user keeps this many fits, and their results up to this many rows of data in all. An older fit
# is made again when it is opened. Both limits are empirical, and trade memory against that wait.
_MAX_FITS, _MAX_ROWS = 40, 400_000
# These settings come back with a fit, and so do its solver's if it had one.
_FIT_SETTINGS = ("fixed", "starts", "start", "noise", "density", "substeps")
_SHOWN_IF_THEY_DIFFER = (
    "Formula",
    "Given noise",
    "Inputs",
    "Interpolation",
    "Origin",
    "Start",
    "Values",
)
_TWO_DECIMALS = ("Log-likelihood", "AIC", "ΔAIC")


@dataclasses.dataclass
class SavedFit:
    """A saved fit has a fit's result, and all that is needed to make it again."""

    number: int
    table: str  # The key of the data.
    columns: frozenset[str]  # Those that were observed.
    row: dict[str, Any]  # Its row in the table of fits.
    text: str  # The model with the estimates in it.
    settings: dict[str, Any]
    roles: ColumnRoles
    request: FitRequest
    fit: pn.Fit | None  # None once it has been dropped to save memory.
    is_corrected: bool = False
    # The sample paths and the forecast, each with the inputs that it was simulated for.
    simulated: dict[str, Any] = dataclasses.field(default_factory=dict)

    def answers(self, request: FitRequest) -> bool:
        """Return whether this is the fit that `request` asks for.

        The same request on the fitted model counts too, as it would give this fit again.
        """
        return request in (self.request, self.request._replace(choice=self.choice))

    @property
    def choice(self) -> ModelChoice:
        """Return the fitted model."""
        return ModelChoice(TYPED, self.text, (), None, None)

    @property
    def is_in_use(self) -> bool:
        return session.settings().choice == self.choice


def recall(request: FitRequest, dataset: Dataset) -> SavedFit | None:
    """Return the newest saved fit to these data that answers the request, if there is one."""
    found = (each for each in reversed(_all()) if each.table == dataset.key)
    return next((each for each in found if each.answers(request)), None)


def remember(fit: pn.Fit, request: FitRequest, dataset: Dataset) -> None:
    """Save a fit as the newest, and add its model to the user's list."""
    values, observed = session.settings().as_dict(), result.observations_of(fit)
    noises = request.noise if isinstance(request.noise, tuple) else ()
    row = {
        "Model": base_title(request.choice.as_written),
        "Fitted": ", ".join(fit.estimates.index) or "nothing",
        "Unit of time": fit.time_unit or "the data's",
        "Density": f"{result.density_name(fit.solver)} × {fit.substeps}",
        "Formula": "; ".join(f"{left} = {right}" for left, right in request.observe) or "none",
        "Given noise": ", ".join(f"{std:g}" for _, std in noises) or "none",
        "Inputs": ", ".join(f"{n} = {c}" for n, c in request.inputs or ()) or "none",
        "Interpolation": request.interpolation,
        "Origin": "automatic" if request.origin is None else timeline.spelled(request.origin),
        "Start": STARTS[values["start"]],
        "Values": observed.count,
        "Log-likelihood": fit.log_likelihood,
        "AIC": fit.aic,
        "Warnings": ", ".join(f.topic for f in warnings_among(fit.findings.values())) or "none",
    }
    if saved := recall(request, dataset):
        saved.fit = fit
    else:
        number, text = _number_and_text(fit)
        names = list(_FIT_SETTINGS)
        if isinstance(request.solver, pn.Solver):
            names += settings_taken_by(request.solver.algorithm)
        saved = SavedFit(
            number,
            dataset.key,
            frozenset(each.column for each in observed.measures.values()),
            row,
            text,
            {name: values[name] for name in names},
            column_choices.roles_for(dataset.data),
            request,
            fit,
        )
        session.save_model(text)
    others = [each for each in _all() if each is not saved]
    st.session_state["fits"] = [*others, saved][-_MAX_FITS:]
    _drop_oldest_results()


def _drop_oldest_results() -> None:
    rows = 0
    for each in reversed(_all()):
        rows += len(each.fit.residuals) if each.fit else 0
        if rows > _MAX_ROWS:
            each.fit, each.simulated = None, {}


def correct(saved: SavedFit) -> None:
    """Switch a saved fit to its estimates corrected for bias, once those have been worked out.

    The model with the plain estimates stays in the user's list too.
    """
    assert saved.fit
    if saved.is_in_use:
        saved.request = saved.request._replace(choice=saved.choice)
    saved.text = result.text_of(saved.fit, f"fit {saved.number}", corrected=True)
    saved.is_corrected = True
    session.save_model(saved.text)


def use(saved: SavedFit, dataset: Dataset) -> None:
    """Make a fitted model the current one, with the choices that it was fitted under."""
    session.save_draft()
    session.replace(own_models.adopted(session.settings(), saved.text).changed(**saved.settings))
    column_choices.current().adopt(saved.choice.as_written, dataset.data, saved.roles)
    st.session_state.update(is_new_model=True, is_fitted_model=True)


def compare(request: FitRequest, dataset: Dataset) -> None:
    """Show the table of all fits to the same columns. A click on a row puts that fit to use."""
    roles = column_choices.roles_for(dataset.data)
    columns = {*dict(request.columns).values(), *roles.in_formulas(dataset.data)}
    fits = [each for each in _all() if (each.table, each.columns) == (dataset.key, columns)]
    if not fits:
        return
    fits.sort(key=lambda each: (each.row["Values"], each.row["AIC"]))
    shown = recall(request, dataset)
    names = [f"{each.number} (open)" if each is shown else str(each.number) for each in fits]
    table = pd.DataFrame([each.row for each in fits])
    table.insert(0, "Fit", names)
    for name in ("Model", "Fitted", "Formula", "Origin"):
        table[name] = table[name].map(inert)  # The table's toolbar saves it as a CSV.
    # Likelihoods compare only where they are of the same values.
    excess = table["AIC"] - table.groupby("Values")["AIC"].transform("min")
    table.insert(table.columns.get_loc("AIC") + 1, "ΔAIC", excess)
    caption = (
        "Click a row to open that fit and use it on every page. A lower AIC is better, by much "
        "once ΔAIC passes 10. The best may still be wrong."
    )
    table = table.drop(columns=[c for c in _SHOWN_IF_THEY_DIFFER if table[c].nunique() == 1])
    if "Values" in table:
        caption += " Only fits to the same number of values compare."
    st.markdown("##### Fits to these columns")
    opened = st.session_state.get("fits_opened", 0)
    chosen = st.dataframe(
        table,
        hide_index=True,
        column_config=dict.fromkeys(_TWO_DECIMALS, st.column_config.NumberColumn(format="%.2f")),
        # A new key for each new row, or the columns would keep their old widths.
        key=f"compared.{dataset.key}.{len(fits)}.{opened}",
        on_select="rerun",
        selection_mode=["single-row", "single-cell"],
    )["selection"]
    st.caption(caption)
    if rows := [*chosen["rows"], *(row for row, _ in chosen["cells"])]:
        use(fits[rows[0]], dataset)
        st.session_state["fits_opened"] = opened + 1
        st.rerun()


def _all() -> list[SavedFit]:
    return st.session_state.get("fits", [])


def _number_and_text(fit: pn.Fit) -> tuple[int, str]:
    """Return a new fit's number, and its model's text.

    A fit that is in the list already, as after a reload, keeps its number.
    """
    models, highest = session.saved_models(), max((each.number for each in _all()), default=0)
    number = max(own_models.next_fit_number(models), highest + 1)
    text = result.text_of(fit, f"fit {number}", corrected=False)
    for old in models.values():
        earlier = fit_number(own_models.title(old))
        if earlier and old.replace(f", fit {earlier}\n", f", fit {number}\n", 1) == text:
            return earlier, old
    return number, text
