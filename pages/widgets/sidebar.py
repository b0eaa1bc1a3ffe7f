"""SHIM: use pages.widgets.controls."""

from pages.widgets.controls.inputs import choice, scale  # noqa: F401  # SHIM: use controls.inputs
from pages.widgets.controls.solver_controls import set_steps  # noqa: F401  # SHIM: use that
