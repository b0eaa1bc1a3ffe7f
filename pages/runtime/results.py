"""This module has moved."""

from typing import Any

from pages.runtime import cache


def run(settings: Any) -> Any:  # SHIM: use drawings.trajectories
    from pages.runtime import drawings

    return drawings.trajectories(settings)


def on_start(settings: Any) -> Any:  # SHIM: use drawings.start_settings
    from pages.runtime import drawings

    return drawings.start_settings(settings)


def estimate_steps(settings: Any) -> Any:  # SHIM: use cache.estimate_steps_unless_easy(choice)
    return cache.estimate_steps_unless_easy(settings.choice)
