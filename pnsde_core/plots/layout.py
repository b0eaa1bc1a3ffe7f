"""This module has moved."""

from pnsde_core.plots.render.plotly.layout import *  # noqa: F403  # SHIM: use plots.chart
