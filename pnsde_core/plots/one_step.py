"""This module has moved."""

from pnsde_core.plots.charts.one_step import *  # noqa: F403  # SHIM: use plots.charts.one_step
