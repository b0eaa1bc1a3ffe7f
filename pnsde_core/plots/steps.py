"""This module has moved."""

from pnsde_core.plots.charts.steps import *  # noqa: F403  # SHIM: use plots.charts.steps
