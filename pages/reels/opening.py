"""This module has moved."""

from pages.animations.start import slider_for  # noqa: F401  # SHIM: use pages.animations.start
