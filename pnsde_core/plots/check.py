"""This module has moved."""

from pnsde_core.plots.charts.check import *  # noqa: F403  # SHIM: use plots.charts.check
