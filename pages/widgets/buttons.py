"""SHIM: use pages.widgets.browser."""

from pages.widgets.browser import is_narrow, save_chart  # noqa: F401  # SHIM: use browser
