"""This module has moved."""

from pages.runtime.cache import (  # noqa: F401  # SHIM: use pages.runtime.cache
    STUDY_TURN,
    estimate_steps,
    known_failure,
    simulation,
    study,
)
