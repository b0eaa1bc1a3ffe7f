"""These controls choose what to fit on the page Your data, and how."""

import functools

import pandas as pd
import streamlit as st

import pnsde_core as pn
from pages.data import column_choices
from pages.data.sources import Dataset
from pages.runtime import data_requests
from pages.runtime.data_requests import ColumnRoles
from pages.state import session
from pages.state.settings import DENSITIES, NOISES, STARTS, SUBSTEPS, Settings
from pages.widgets import browser, display
from pages.widgets.controls import inputs, solver_controls
from pages.widgets.text import plain
from pnsde_core.cautions import Code
from pnsde_core.findings import listed
from pnsde_core.fitting.problem import dependence
from pnsde_core.fitting.problem.inputs import INTERPOLATIONS
from pnsde_core.fitting.problem.origins import EACH, FIRST
from pnsde_core.fitting.problem.timeline import SECONDS_IN
from pnsde_core.language.show.symbols import name_latex
from pnsde_core.solvers.table import FILTERS

COLUMN_LOST = Code("chosen-column-lost")

_FORMULA_SPREAD = 0.1  # A guess, which only sizes the step of the + and − buttons.
_MOST_INPUT_COLUMNS = 24  # Of a wider table, those that are named like a parameter are among them.
_ORIGINS = {None: "Automatic", FIRST: "The first row of all", EACH: "Each series' first row"}
_FORMULAS_HELP = (
    "For a column that is a formula of the state: `cases = rho I`. With `log(cases) = log(rho I)`, "
    "the noise acts on the logarithm. Separate several by `;`."
)


def say_which_columns_are_lost(settings: Settings, dataset: Dataset) -> list[str]:
    """Name and return the columns that the user chose and that the table no longer has."""
    if lost := column_choices.current().lost_columns(settings.choice.as_written, dataset.data):
        text = f"This table lacks {listed(lost)}, which you had chosen. Check the choices below."
        display.warning(COLUMN_LOST.caution(text))
    return lost


def what_to_fit(settings: Settings, dataset: Dataset) -> None:
    """Draw the controls for the columns, the unit of time, the inputs and what is free."""
    model, data, choices = settings.choice.as_written, dataset.data, column_choices.current()
    roles = choices.roles(model, data)

    def assign(name: str, column: str) -> None:
        choices.assign(model, dict(choices.roles(model, data).columns) | {name: column})

    coordinates = st.container(horizontal=True, gap="xsmall", width="content")
    st.text_input(
        "Or a formula",
        placeholder="column = formula",
        help=_FORMULAS_HELP,
        width=280 if roles.formulas else 150,
        **session.bound("formulas", roles.formulas, functools.partial(choices.set_formulas, data)),
    )
    direct, taken = roles.direct(data), roles.in_formulas(data)
    options = ["", *(column for column in data if column not in taken)]
    for name in model.names:
        store = functools.partial(assign, name)
        coordinates.selectbox(
            f"${name_latex(name)}$ is",
            options,
            format_func=lambda column: column or ("no column" if taken else "unobserved"),
            width=135,
            **session.bound(f"column.{name}", direct.get(name, ""), store, among=options),
        )
    if roles.time_unit:
        units, store = list(SECONDS_IN), functools.partial(choices.set_unit, data)
        st.selectbox(
            "Unit of time",
            units,
            help="The model's rates are for this unit. A year is 365.25 days.",
            width=115,
            **session.bound("unit", roles.time_unit, store, among=units),
        )
    _inputs(model, data, roles)
    _free_values(settings, *data_requests.fittable(settings, roles, data))


def how_to_fit(settings: Settings, dataset: Dataset) -> None:
    """Draw the controls for the start, the clock, the observation noise and the density."""
    with (
        st.expander("How to fit") if browser.is_narrow() else st.sidebar,
        st.container(gap="xsmall"),
    ):
        help = "From the model's own start, as after a dose, the first row counts like the others."
        inputs.choice("Start", "start", STARTS, help)
        _origin(settings.choice.as_written, dataset.data)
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
            solver_controls.method_settings(settings.solving.solver_named(settings.fitting.density))


def _inputs(model: pn.SDE, data: pd.DataFrame, roles: ColumnRoles) -> None:
    """Draw the menu in which each spare column can be made to drive a parameter."""
    choices, inputs_of = column_choices.current(), {column: name for name, column in roles.inputs}
    spare = list(dict.fromkeys([*inputs_of, *roles.spare(data)]))[:_MOST_INPUT_COLUMNS]
    if not (spare and model.params):
        return
    names = ["", *model.params]
    driven = ", ".join(f"${name_latex(name)}$" for name, _ in roles.inputs)
    with st.popover(f"Inputs: {driven or 'none'}", key="inputs"):
        st.caption(
            "An input is a measured parameter that varies in time, such as a heater's power."
        )
        for column in sorted(spare, key=list(data).index):
            store = functools.partial(choices.drive, column)
            key = f"drives.{list(data).index(column)}"
            st.selectbox(
                plain(f"The column {column} drives"),
                names,
                format_func=lambda name: name or "nothing",
                **session.bound(key, inputs_of.get(column, ""), store, among=names),
            )
        kinds, store = list(INTERPOLATIONS), functools.partial(setattr, choices, "interpolation")
        st.radio(
            "Between the rows, an input is",
            kinds,
            format_func=INTERPOLATIONS.__getitem__,
            **session.bound("interpolation", roles.interpolation, store, among=kinds),
        )


def _origin(model: pn.SDE, data: pd.DataFrame) -> None:
    """Draw the choice of where the model's clock begins, unless that cannot matter."""
    choices, origin = column_choices.current(), column_choices.roles_for(data).origin
    is_plain = data.index.nlevels == 1 and data.index.dtype.kind != "M"
    has_own_start = session.settings().fitting.start
    if is_plain and not (origin or has_own_start or dependence.on_time(model, ())):
        return
    chosen = _ORIGINS.get(origin, origin)
    meanings = {label: origin for origin, label in _ORIGINS.items()}
    options = list(dict.fromkeys([*meanings, chosen]))

    def store(entry: str) -> None:
        choices.set_origin(data, meanings.get(entry, entry))

    st.selectbox(
        "Origin of time",
        options,
        accept_new_options=True,
        help="Where the model's clock begins. You can also type a time, such as `2024-01-01`. "
        "Dated series share one clock by default if the model depends on t.",
        **session.bound("origin", chosen, store, among=options),
    )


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
    data, noises = dataset.data, column_choices.current().noises
    roles = column_choices.roles_for(data)
    keys = {column: column for column in roles.direct(data).values()}
    keys |= dict(zip(roles.in_formulas(data), roles.observe, strict=True))
    for k, (column, key) in enumerate(keys.items()):
        spread = float(data[column].std()) if key == column else _FORMULA_SPREAD
        noise, store = noises.get(column, 0.0), functools.partial(noises.__setitem__, column)
        st.number_input(
            plain(f"Noise in {key}"),
            0.0,
            step=inputs.increment(spread if spread > 0 else 0),
            format=inputs.format_for(noise),
            **session.bound(f"noise.{k}", noise, store),
        )
