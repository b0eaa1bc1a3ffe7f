"""The built-in models, in the order in which they are offered."""

import functools
from importlib import resources

BUILT_IN = (
    "fitzhugh-nagumo",
    "ornstein-uhlenbeck",
    "double-well",
    "oscillator",
    "pendulum",
    "van-der-pol",
    "lorenz",
    "seasonal",
    "stiff",
    "integrated-brownian-motion",
    "geometric-brownian-motion",
    "logistic",
    "vasicek",
    "cox-ingersoll-ross",
    "lotka-volterra",
    "sir",
    "heston",
    "relaxation-oscillator",
    "oregonator",
)
NEED_TOLERANCE = BUILT_IN[-2:]  # Equal steps follow them only by the thousand, or not at all.


def text_of(name: str) -> str:
    return resources.files(__package__).joinpath("builtin", f"{name}.sde").read_text("utf-8")


@functools.cache
def title_of(name: str) -> str:
    """From its first line, since reading every model for a list of them takes a while."""
    return text_of(name).partition("\n")[0].removeprefix("# ")
