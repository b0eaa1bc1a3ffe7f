"""This module has moved."""

from pnsde_core.plots.charts.shared_parabola import *  # noqa: F403  # SHIM: use plots.charts.shared_parabola
