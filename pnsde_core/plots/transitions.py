"""This module has moved."""

from pnsde_core.plots.charts.transitions import *  # noqa: F403  # SHIM: use plots.charts.transitions
