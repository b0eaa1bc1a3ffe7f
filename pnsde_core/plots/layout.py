"""This module has moved."""

from pnsde_core.plots.chart import PAGE_WIDTH  # noqa: F401  # SHIM: use plots.chart
