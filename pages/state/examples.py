"""The public time series that come with the dashboard, and models that suit them."""

import functools
from pathlib import Path
from typing import NamedTuple

import pandas as pd

import pnsde_core as pn
from pages.state.settings import TYPED, Settings

_VASICEK = """# Vasicek
# An interest rate whose noise is the same at every level.
dr = kappa (theta - r) dt + sigma dW
r(0) = 0.03
kappa = 1     # The rate of return to the long-run level
theta = 0.05  # The long-run level
sigma = 0.05  # The size of the noise
t = 0 .. 10
"""


class Suggestion(NamedTuple):
    model: str
    text: str = ""
    params: tuple[tuple[str, float], ...] = ()

    def applied_to(self, settings: Settings, own_text: str) -> Settings:
        return settings.on_model(self.model, self.text or own_text).changed(params=self.params)


class Example(NamedTuple):
    credit: str
    suggestions: dict[str, Suggestion]


EXAMPLES = {
    "federal-funds": Example(
        "Monthly averages as a fraction, from the Federal Reserve Board through FRED.",
        {
            "Vasicek": Suggestion(TYPED, _VASICEK),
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
}


def path_of(name: str) -> Path:
    return Path(__file__).with_name("tables") / f"{name}.csv"


@functools.cache
def table(name: str) -> pd.DataFrame:
    return pn.read_series(path_of(name))
