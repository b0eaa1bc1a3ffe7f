"""These controls choose what to fit on the page Your data, and how."""

import functools
from typing import Any

import streamlit as st

from pages.data.sources import Dataset
from pages.runtime import data_requests
from pages.runtime.data_requests import ColumnRoles
from pages.state import session
from pages.state.settings import DENSITIES, NOISES, STARTS, SUBSTEPS, Settings
from pages.widgets import browser
from pages.widgets.controls import inputs, solver_controls
from pages.widgets.text import plain
from pnsde_core.fitting.inputs.timeline import SECONDS_IN
from pnsde_core.language.show.symbols import name_latex
from pnsde_core.solvers.table import FILTERS

_FORMULA_SPREAD = 0.1  # A guess, which only sizes the step of the + and − buttons.
_FORMULAS_HELP = (
    "For a column that is a formula of the state: `cases = rho I`. With `log(cases) = log(rho I)`, "
    "the noise acts on the logarithm. Separate several by `;`."
)


def roles_for(dataset: Dataset) -> ColumnRoles:
    """Return the columns' roles: the user's for this table and these coordinates, or a guess."""
    model = session.settings().choice.as_written
    saved = st.session_state.setdefault("column_roles", {}).get((dataset.key, model.names))
    return saved or data_requests.likely_roles(model, dataset.data)


def change_roles(dataset: Dataset, **changes: Any) -> None:
    """Change fields of the columns' roles, for this table and the current model's coordinates."""
    key = dataset.key, session.settings().choice.as_written.names
    st.session_state["column_roles"][key] = roles_for(dataset)._replace(**changes)


def what_to_fit(settings: Settings, dataset: Dataset) -> None:
    """Draw the controls for the columns, the unit of time and the values that are free."""
    roles, names = roles_for(dataset), settings.choice.as_written.names
    coordinates = st.container(horizontal=True, gap="xsmall", width="content")
    st.text_input(
        "Or a formula",
        placeholder="column = formula",
        help=_FORMULAS_HELP,
        width=280 if roles.formulas else 150,
        **session.bound(
            "formulas", roles.formulas, lambda text: change_roles(dataset, formulas=text)
        ),
    )
    direct, taken = roles.direct(dataset.data), roles.in_formulas(dataset.data)
    options = ["", *(column for column in dataset.data if column not in taken)]
    for name in names:
        store = functools.partial(_set_pair, dataset, "columns", name)
        coordinates.selectbox(
            f"${name_latex(name)}$ is",
            options,
            format_func=lambda column: column or ("no column" if taken else "unobserved"),
            width=135,
            **session.bound(f"column.{name}", direct.get(name, ""), store, among=options),
        )
    if roles.time_unit:
        units = list(SECONDS_IN)
        st.selectbox(
            "Unit of time",
            units,
            help="The model's rates are for this unit. A year is 365.25 days.",
            width=115,
            **session.bound(
                "unit",
                roles.time_unit,
                lambda unit: change_roles(dataset, time_unit=unit),
                among=units,
            ),
        )
    _free_values(settings, *data_requests.fittable(settings, direct, dataset.data))


def how_to_fit(settings: Settings, dataset: Dataset) -> None:
    """Draw the controls for the start, the observation noise and the transition density."""
    with (
        st.expander("How to fit") if browser.is_narrow() else st.sidebar,
        st.container(gap="xsmall"),
    ):
        help = "From the model's own start, as after a dose, the first row counts like the others."
        inputs.choice("Start", "start", STARTS, help)
        help = "The standard deviation of the error in each measurement."
        inputs.choice("Observation noise", "noise", NOISES, help)
        if settings.fitting.noise == "given":
            _given_noises(dataset)
        st.selectbox(
            "Transition density",
            list(DENSITIES),
            format_func=DENSITIES.__getitem__,
            help="How the mean and the covariance are carried from one row to the next.",
            **session.bound("density", among=list(DENSITIES)),
        )
        st.select_slider(
            "Substeps between rows",
            SUBSTEPS,
            format_func=lambda count: str(count or "Enough"),
            help="**Enough** doubles them until the log-likelihood moves by less than 0.01.",
            **session.bound("substeps"),
        )
        if settings.fitting.density in FILTERS:
            solver_controls.method_settings()


def _free_values(settings: Settings, params: list[str], coordinates: list[str]) -> None:
    """Draw a switch for each of these parameters and starts, which frees it for the fit."""
    starts = {f"{name}(0)": name for name in coordinates}
    labels = {name: f"${name_latex(name)}$" for name in params}
    labels |= {start: f"${name_latex(name)}(0)$" for start, name in starts.items()}
    chosen = settings.fitting.free_among(params)
    chosen += [start for start, name in starts.items() if name in settings.fitting.starts]

    def store(free: list[str]) -> None:
        session.change(
            fixed=tuple(name for name in params if name not in free),
            starts=tuple(name for start, name in starts.items() if start in free),
        )

    if labels:
        st.pills(
            "To fit",
            list(labels),
            selection_mode="multi",
            format_func=labels.__getitem__,
            help="The search begins at the model's values. With none, the model is only checked.",
            **session.bound(f"free.{[*labels]}", chosen, store, argument="default"),
        )


def _given_noises(dataset: Dataset) -> None:
    """Draw a field for the standard deviation of each observed column's noise."""
    roles, data = roles_for(dataset), dataset.data
    keys = {column: column for column in roles.direct(data).values()}
    keys |= dict(zip(roles.in_formulas(data), roles.observe, strict=True))
    for k, (column, key) in enumerate(keys.items()):
        spread = float(data[column].std()) if key == column else _FORMULA_SPREAD
        store = functools.partial(_set_pair, dataset, "noises", column)
        st.number_input(
            plain(f"Noise in {key}"),
            0.0,
            step=inputs.increment(spread if spread > 0 else 0),
            format="%g",
            **session.bound(f"noise.{k}", dict(roles.noises).get(column, 0.0), store),
        )


def _set_pair(dataset: Dataset, field: str, key: str, value: Any) -> None:
    """Set one entry in a field of the roles that is a tuple of pairs."""
    pairs = dict(getattr(roles_for(dataset), field)) | {key: value}
    change_roles(dataset, **{field: tuple(pairs.items())})
