"""This module has moved."""

from pnsde_core.plots.charts.calibration import *  # noqa: F403  # SHIM: use plots.charts.calibration
