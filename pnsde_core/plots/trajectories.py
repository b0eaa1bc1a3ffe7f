"""This module has moved."""

from pnsde_core.plots.charts.trajectories import *  # noqa: F403  # SHIM: use plots.charts.trajectories
