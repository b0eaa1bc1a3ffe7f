"""The fits that one user has made. Each is a model in their list, and a row in a table."""

import dataclasses
from typing import Any

import pandas as pd
import streamlit as st

import pnsde_core as pn
from pages import data_controls
from pages.data_sources import Loaded
from pages.runtime.data_requests import Matches, Request
from pages.state import own_models, session
from pages.state.settings import TYPED, ModelChoice
from pnsde_core.findings import warnings_among
from pnsde_core.fitting import result
from pnsde_core.fitting.model_file import base_title, fit_number
from pnsde_core.plots.chart import inert

_MOST_FITS, _MOST_ROWS = 40, 400_000  # Past those rows, an older fit is made again when opened.
_HOW = ("fixed", "starts", "start", "noise", "density", "substeps")
_PRIOR = ("linearisation", "variant", "theta", "eta")


@dataclasses.dataclass
class Kept:
    number: int
    table: str  # The key of the data.
    columns: frozenset[str]
    row: dict[str, Any]
    text: str
    settings: dict[str, Any]
    matches: Matches
    request: Request
    fit: pn.Fit | None
    is_corrected: bool = False
    drawn: dict[str, Any] = dataclasses.field(default_factory=dict)  # What was simulated from it.

    def answers(self, request: Request) -> bool:
        """Its own model, with the estimates in it, would give this fit again."""
        return request in (self.request, self.request._replace(choice=self.choice))

    @property
    def choice(self) -> ModelChoice:
        return ModelChoice(TYPED, self.text, (), None, None)

    @property
    def is_in_use(self) -> bool:
        return session.settings().choice == self.choice


def recall(request: Request, loaded: Loaded) -> Kept | None:
    found = (k for k in reversed(_all()) if k.table == loaded.key and k.answers(request))
    return next(found, None)


def remember(fit: pn.Fit, request: Request, loaded: Loaded) -> None:
    settings, seen = session.settings(), result.seen_by(fit)
    row = {
        "Model": base_title(request.choice.as_written),
        "Fitted": ", ".join(fit.estimates.index) or "nothing",
        "Density": f"{result.density_name(fit.solver)} × {fit.substeps}",
        "Values": seen.count,
        "Log-likelihood": fit.log_likelihood,
        "AIC": fit.aic,
        "Warnings": ", ".join(f.topic for f in warnings_among(fit.findings.values())) or "none",
    }
    if kept := recall(request, loaded):
        kept.fit = fit
    else:
        number, text = _named(fit)
        names = _HOW + _PRIOR * isinstance(request.solver, pn.Solver)
        kept = Kept(
            number,
            loaded.key,
            frozenset(each.column for each in seen.measures.values()),
            row,
            text,
            {name: getattr(settings, name) for name in names},
            data_controls.matches_for(loaded),
            request,
            fit,
        )
        session.keep(text)
    fits = st.session_state["fits"] = [*(k for k in _all() if k is not kept), kept][-_MOST_FITS:]
    rows = 0
    for each in reversed(fits):
        rows += len(each.fit.residuals) if each.fit else 0
        if rows > _MOST_ROWS:
            each.fit, each.drawn = None, {}


def correct(kept: Kept) -> None:
    """Once the correction is worked out. The plain estimates stay in the list too."""
    assert kept.fit
    if kept.is_in_use:
        kept.request = kept.request._replace(choice=kept.choice)
    kept.text = result.text_of(kept.fit, f"fit {kept.number}", corrected=True)
    kept.is_corrected = True
    session.keep(kept.text)


def use(kept: Kept, loaded: Loaded) -> None:
    """Make it the current model, with the choices that it was fitted under."""
    session.keep(session.settings().draft)
    session.replace(own_models.adopted(session.settings(), kept.text).changed(**kept.settings))
    data_controls.match(loaded, **kept.matches._asdict())
    st.session_state.update(is_new_model=True, is_fitted_model=True)


def compare(request: Request, loaded: Loaded) -> None:
    matches = data_controls.matches_for(loaded)
    columns = {*dict(request.columns).values(), *matches.in_formulas(loaded.data)}
    fits = [k for k in _all() if (k.table, k.columns) == (loaded.key, columns)]
    if not fits:
        return
    fits.sort(key=lambda k: (k.row["Values"], k.row["AIC"]))
    table = pd.DataFrame([{"Fit": k.number, **k.row} for k in fits])
    for name in ("Model", "Fitted"):
        table[name] = table[name].map(inert)  # The table's toolbar saves it as a CSV.
    # Likelihoods compare only where they are of the same values.
    table.insert(7, "ΔAIC", table["AIC"] - table.groupby("Values")["AIC"].transform("min"))
    are_alike = table["Values"].nunique() == 1
    st.markdown("##### Fits to these columns")
    opened = st.session_state.get("fits_opened", 0)
    chosen = st.dataframe(
        table.drop(columns=["Values"] * are_alike),
        hide_index=True,
        column_config=dict.fromkeys(
            table.columns[5:8], st.column_config.NumberColumn(format="%.2f")
        ),
        # A new key for each new row, or the columns would keep their old widths.
        key=f"compared.{loaded.key}.{len(fits)}.{opened}",
        on_select="rerun",
        selection_mode=["single-row", "single-cell"],
    )["selection"]
    st.caption(
        "Click a row to open that fit and use it on every page. A lower AIC is better, by much "
        "once ΔAIC passes 10. The best may still be wrong."
        + " Only fits to the same number of values compare."
        * (not are_alike)
    )
    if rows := [*chosen["rows"], *(row for row, _ in chosen["cells"])]:
        use(fits[rows[0]], loaded)
        st.session_state["fits_opened"] = opened + 1
        st.rerun()


def _all() -> list[Kept]:
    return st.session_state.get("fits", [])


def _named(fit: pn.Fit) -> tuple[int, str]:
    """A fit that is in the list already, as after a reload, keeps its number."""
    shelf = session.shelf()
    number = max(own_models.next_fit_number(shelf), 1 + max((k.number for k in _all()), default=0))
    text = result.text_of(fit, f"fit {number}", corrected=False)
    for old in shelf.values():
        was = fit_number(own_models.title(old))
        if was and old.replace(f", fit {was}\n", f", fit {number}\n", 1) == text:
            return was, old
    return number, text
