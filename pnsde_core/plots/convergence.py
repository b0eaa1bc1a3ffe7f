"""This module has moved."""

from pnsde_core.plots.charts.convergence import *  # noqa: F403  # SHIM: use plots.charts.convergence
