"""A slider's settings, solved and drawn."""

from collections.abc import Callable
from pathlib import Path

import streamlit as st

from pages.reels import disk_cache, path_views, summary_views
from pages.reels.path_views import Sketch
from pages.reels.reel import Frame, Reel, drawn
from pages.state.descriptions import about, described
from pages.state.sliders import PATH_VIEWS, VIEWS, Shot, Slider
from pnsde_core.plots.panel import Panel

_VIEWS: dict[str, Callable[[Shot], Sketch]] = {
    name: getattr(path_views if name in PATH_VIEWS else summary_views, name.replace("-", "_"))
    for name in VIEWS
}


_files: dict[str, Path] = {}


def reel_of(slider: Slider) -> Reel:
    """All users get the same one: change nothing in it."""
    return _reel(repr(slider.frames), slider.control, slider)


def keep_on_disk(slider: Slider, file: Path) -> None:
    _files[repr(slider.frames)] = file


@st.cache_resource(max_entries=48, show_spinner=False)
def _reel(key: str, control: str, _slider: Slider) -> Reel:
    def make() -> Reel:
        frames = list(map(_frame, _slider.values, _slider.frames))
        return Reel(frames, drawn(control, frames))

    return disk_cache.kept_in(_files[key], key, make) if key in _files else make()


def _frame(value: str, shots: tuple[Shot, ...]) -> Frame:
    sketches = list(map(_sketch, shots))
    for (panel, _), shot in zip(sketches, shots, strict=True):
        panel.title = shot.experiment.label
    # A caution names its panel, unless it holds for all.
    cautions = [
        caution
        if all(caution in each.cautions for each in sketches)
        else f"{panel.title}: {caution}"
        for panel, own in sketches
        for caution in own
    ]
    phrases = dict.fromkeys(phrase for shot in shots for phrase in _about(shot))
    panels = [each.panel for each in sketches]
    return Frame(value, panels, " ".join(dict.fromkeys(cautions)), " · ".join(phrases))


def _about(shot: Shot) -> list[str]:
    settings, solvers = shot.experiment.settings, []
    if shot.view in ("density", "variance"):
        settings = settings.changed(algorithm="marginalised")
    if shot.view in ("path", "error", "steps", "z-scores", "density"):
        solvers = [described(settings)]
    elif shot.view in ("widths", "strong", "weak", "variance"):
        solvers = [described(settings, with_steps=False)]
    try:
        return about(settings, solvers)
    except ValueError:  # The frame's caution says what is wrong with the model.
        return solvers


def _sketch(shot: Shot) -> Sketch:
    try:
        return _VIEWS[shot.view](shot)
    except ValueError as error:
        return Sketch(Panel("", "", note="Nothing to draw"), [str(error)])
