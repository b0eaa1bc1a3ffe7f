"""What to fit on the page Your data, and how."""

import functools
from typing import Any

import streamlit as st

from pages.data_sources import Loaded
from pages.runtime import data_requests
from pages.runtime.data_requests import Matches
from pages.state import session
from pages.state.settings import DENSITIES, NOISES, STARTS, SUBSTEPS, Settings
from pages.widgets import buttons, model_controls, sidebar
from pages.widgets.text import plain
from pnsde_core.fitting.inputs.timeline import SECONDS_IN
from pnsde_core.language.show.symbols import name_latex
from pnsde_core.solvers.table import FILTERS

_FORMULAS = (
    "For a column that is a formula of the state: `cases = rho I`. With `log(cases) = log(rho I)`, "
    "the noise acts on the logarithm. Separate several by `;`."
)


def matches_for(loaded: Loaded) -> Matches:
    """They are kept for each table and each set of coordinates."""
    model = session.settings().choice.as_written
    kept = st.session_state.setdefault("matches", {}).get((loaded.key, model.names))
    return kept or data_requests.usual_matches(model, loaded.data)


def match(loaded: Loaded, **changes: Any) -> None:
    key = loaded.key, session.settings().choice.as_written.names
    st.session_state["matches"][key] = matches_for(loaded)._replace(**changes)


def what(settings: Settings, loaded: Loaded) -> None:
    """The columns, the unit of time and what is free."""
    matches, names = matches_for(loaded), settings.choice.as_written.names
    coordinates = st.container(horizontal=True, gap="xsmall", width="content")
    st.text_input(
        "Or a formula",
        placeholder="column = formula",
        help=_FORMULAS,
        width=280 if matches.formulas else 150,
        **session.bound("formulas", matches.formulas, lambda text: match(loaded, formulas=text)),
    )
    direct, taken = matches.direct(loaded.data), matches.in_formulas(loaded.data)
    options = ["", *(column for column in loaded.data if column not in taken)]
    for name in names:
        store = functools.partial(_set_in, loaded, "columns", name)
        coordinates.selectbox(
            f"${name_latex(name)}$ is",
            options,
            format_func=lambda column: column or ("no column" if taken else "unobserved"),
            width=135,
            **session.bound(f"column.{name}", direct.get(name, ""), store, among=options),
        )
    if matches.time_unit:
        units = list(SECONDS_IN)
        st.selectbox(
            "Unit of time",
            units,
            help="The model's rates are for this unit. A year is 365.25 days.",
            width=115,
            **session.bound(
                "unit", matches.time_unit, lambda unit: match(loaded, time_unit=unit), among=units
            ),
        )
    _free(settings, *data_requests.freeable(settings, direct, loaded.data))


def how(settings: Settings, loaded: Loaded) -> None:
    """The start, the observation noise and the transition density."""
    with (
        st.expander("How to fit") if buttons.is_narrow() else st.sidebar,
        st.container(gap="xsmall"),
    ):
        help = "From the model's own start, as after a dose, the first row counts like the others."
        sidebar.choice("Start", "start", STARTS, help)
        help = "The standard deviation of the error in each measurement."
        sidebar.choice("Observation noise", "noise", NOISES, help)
        if settings.noise == "given":
            _noises(loaded)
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


def _free(settings: Settings, params: list[str], coordinates: list[str]) -> None:
    starts = {f"{name}(0)": name for name in coordinates}
    labels = {name: f"${name_latex(name)}$" for name in params}
    labels |= {start: f"${name_latex(name)}(0)$" for start, name in starts.items()}
    chosen = [name for name in params if name not in settings.fixed]
    chosen += [start for start, name in starts.items() if name in settings.starts]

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


def _noises(loaded: Loaded) -> None:
    matches, data = matches_for(loaded), loaded.data
    keys = {column: column for column in matches.direct(data).values()}
    keys |= dict(zip(matches.in_formulas(data), matches.observe, strict=True))
    for k, (column, key) in enumerate(keys.items()):
        spread = float(data[column].std()) if key == column else 0.1
        store = functools.partial(_set_in, loaded, "noises", column)
        st.number_input(
            plain(f"Noise in {key}"),
            0.0,
            step=model_controls.increment(spread if spread > 0 else 0),
            format="%g",
            **session.bound(f"noise.{k}", dict(matches.noises).get(column, 0.0), store),
        )


def _set_in(loaded: Loaded, field: str, key: str, value: Any) -> None:
    pairs = dict(getattr(matches_for(loaded), field)) | {key: value}
    match(loaded, **{field: tuple(pairs.items())})
