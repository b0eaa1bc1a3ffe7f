"""This module has moved."""

from pnsde_core.plots.charts.gaussians import *  # noqa: F403  # SHIM: use plots.charts.gaussians
