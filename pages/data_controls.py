"""What to fit on the page Your data, and how."""

import streamlit as st

from pages.data_sources import Loaded
from pages.runtime import data_requests
from pages.runtime.data_requests import Request
from pages.state import session
from pages.state.settings import DENSITIES, NOISES, SUBSTEPS, Settings
from pages.widgets import buttons, model_controls, sidebar
from pages.widgets.text import plain
from pnsde_core.fitting.inputs.timeline import SECONDS_IN
from pnsde_core.language.show.symbols import name_latex
from pnsde_core.solvers.table import FILTERS


def what(settings: Settings, loaded: Loaded) -> Request:
    """The columns, the unit of time and the free parameters."""
    usual, model = data_requests.usual_request(settings, loaded.data), settings.choice.as_written
    options, columns = ["", *loaded.data], {}
    for name in model.names:
        columns[name] = st.selectbox(
            f"${name_latex(name)}$ is",
            options,
            index=options.index(dict(usual.columns).get(name, "")),
            format_func=lambda column: column or "unobserved",
            key=f"column.{loaded.key}.{model.names}.{name}",
            width=135,
            persist_state="session",
        )
    unit = usual.time_unit and st.selectbox(
        "Unit of time",
        list(SECONDS_IN),
        index=list(SECONDS_IN).index(usual.time_unit),
        help="The model's rates are for this unit. A year is 365.25 days.",
        key=f"unit.{loaded.key}",
        width=115,
        persist_state="session",
    )

    def set_free(free: list[str]) -> None:
        session.change(fixed=tuple(name for name in model.params if name not in free))

    if model.params:
        st.pills(
            "Parameters to fit",
            list(model.params),
            selection_mode="multi",
            format_func=lambda name: f"${name_latex(name)}$",
            help="They start at their values in the sidebar. With none, the model is only checked.",
            **session.bound(
                f"free.{[*model.params]}", list(usual.free), set_free, argument="default"
            ),
        )
    matched = tuple((name, column) for name, column in columns.items() if column)
    return usual._replace(columns=matched, time_unit=unit)


def how(settings: Settings, request: Request, loaded: Loaded) -> Request:
    """The observation noise and the transition density."""
    with (
        st.expander("How to fit") if buttons.is_narrow() else st.sidebar,
        st.container(gap="xsmall"),
    ):
        help = "The standard deviation of the error in each measurement."
        sidebar.choice("Observation noise", "noise", NOISES, help)
        if settings.noise == "given":
            given = [(name, _noise_in(column, loaded)) for name, column in request.columns]
            request = request._replace(noise=tuple(given))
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
        if settings.density in FILTERS:
            sidebar.prior()
    return request


def _noise_in(column: str, loaded: Loaded) -> float:
    spread = float(loaded.data[column].std())
    return st.number_input(
        plain(f"Noise in {column}"),
        0.0,
        step=model_controls.increment(spread if spread > 0 else 0),
        format="%g",
        key=f"noise.{loaded.key}.{column}",
        persist_state="session",
    )
