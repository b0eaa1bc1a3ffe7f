"""SHIM: use pages.widgets.controls.pins."""

from pages.widgets.controls.pins import about, buttons, tagged, tags  # noqa: F401  # SHIM
from pages.widgets.controls.pins import say_which_are_left_out as say_which_rest  # noqa: F401
