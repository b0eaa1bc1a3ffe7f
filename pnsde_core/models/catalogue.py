"""This module lists the built-in models, in the order in which they are offered."""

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
    "integrate-and-fire",
    "decision",
    "relaxation-oscillator",
    "oregonator",
)
# These models need thousands of equal steps, or cannot be followed by equal steps at all.
NEED_TOLERANCE = ("relaxation-oscillator", "oregonator")


def text_of(name: str) -> str:
    """Return the text of a built-in model's file."""
    return resources.files(__package__).joinpath("builtin", f"{name}.sde").read_text("utf-8")


@functools.cache
def title_of(name: str) -> str:
    """Return a built-in model's title.

    It comes straight from the file's first line, since parsing every model for a menu is slow.
    """
    return text_of(name).partition("\n")[0].removeprefix("# ")
