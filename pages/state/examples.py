"""This module lists the time series that come with the dashboard, and models that suit them."""

import functools
from typing import NamedTuple

import pandas as pd

import pnsde_core as pn
from pages.state.settings import Settings
from pnsde_core.series.examples import EXAMPLES as FILES


class Suggestion(NamedTuple):
    """A suggestion is a built-in model, with parameters from which a fit can start."""

    model: str
    params: tuple[tuple[str, float], ...] = ()

    def applied_to(self, settings: Settings, typed_text: str) -> Settings:
        """Return the settings on this model. The user's `typed_text` is kept for later."""
        return settings.on_model(self.model, typed_text).changed(params=self.params)


class Example(NamedTuple):
    """An example says where its data come from, and suggests models by their titles."""

    credit: str
    suggestions: dict[str, Suggestion]
    by: str | None = None  # The column that tells its series apart, if it has several.


EXAMPLES = {
    "federal-funds": Example(
        "Monthly averages as a fraction, from the Federal Reserve Board through FRED.",
        {
            "Vasicek": Suggestion("vasicek"),
            "Cox–Ingersoll–Ross": Suggestion("cox-ingersoll-ross"),
        },
    ),
    "lynx-hare": Example(
        "Thousands of pelts, from the Hudson's Bay Company through Stan's example models.",
        {
            "Lotka–Volterra": Suggestion(
                "lotka-volterra",
                params=(("alpha", 1.0), ("beta", 0.05), ("delta", 0.05), ("gamma", 1.0)),
            )
        },
    ),
    "cultures": Example(
        "Simulated: six flasks of logistic growth with r = 1.2 and σ = 0.15, each with its own K.",
        {"Logistic growth": Suggestion("logistic")},
        by="flask",
    ),
}


@functools.cache
def table(name: str) -> pd.DataFrame:
    """Return an example's data. All users share the table, so it must not be changed."""
    return pn.read_series(FILES[name], by=EXAMPLES[name].by)
