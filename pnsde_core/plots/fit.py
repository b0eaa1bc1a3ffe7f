"""This module has moved."""

from pnsde_core.plots.charts.fit import *  # noqa: F403  # SHIM: use plots.charts.fit
