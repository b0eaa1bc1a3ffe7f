"""SHIM: use pages.widgets.controls.inputs."""

from pages.widgets.controls.inputs import increment  # noqa: F401  # SHIM: use controls.inputs
