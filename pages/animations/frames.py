"""This module solves and draws every frame of a slider, and caches the animation."""

import math
from pathlib import Path

import streamlit as st

from pages.animations import disk_cache
from pages.player.animation import Animation, Frame, payload_of
from pages.runtime import drawings
from pages.state.descriptions import about, described
from pages.state.messages import caution_of, prefixed
from pages.state.sliders import PanelSpec, Slider
from pnsde_core.plots.panel import Panel
from pnsde_core.plots.views.table import PANELS
from pnsde_core.plots.views.view import Drawing, Subject, one_panel

_files: dict[str, Path] = {}


def animation_of(slider: Slider) -> Animation:
    """Return the slider's frames, drawn. All users share them, so a caller must not change them."""
    return _animation(repr(slider.frames), slider.control, slider)


def keep_on_disk(slider: Slider, file: Path) -> None:
    """Have this slider's animation kept in a file, so that it outlasts the server."""
    _files[repr(slider.frames)] = file


def draw_panel(spec: PanelSpec) -> Drawing[None]:
    """Draw one panel of one frame. If that fails, the panel is empty and its caution says why."""
    settings = spec.experiment.settings
    try:
        return drawings.draw(
            PANELS[spec.view],
            settings,
            coordinates=drawings.coordinate(settings),
            step=settings.viewing.step,
            quoted=spec.quoted,
            most_steps=settings.solving.steps if spec.is_growing else math.inf,
        )
    except ValueError as error:
        return one_panel(Panel("", "", note="Nothing to draw"), [caution_of(error)])


@st.cache_resource(max_entries=48, show_spinner=False)
def _animation(key: str, control: str, _slider: Slider) -> Animation:
    def make() -> Animation:
        frames = list(map(_frame, _slider.values, _slider.frames))
        return Animation(frames, payload_of(control, frames))

    return disk_cache.kept_in(_files[key], key, make) if key in _files else make()


def _frame(value: str, specs: tuple[PanelSpec, ...]) -> Frame:
    drawn = list(map(draw_panel, specs))
    panels, cautions = [], []
    for spec, drawing in zip(specs, drawn, strict=True):
        (panel,) = drawing.chart.panels
        panel.title = spec.experiment.label
        panels.append(panel)
        for caution in drawing.cautions:  # A caution names its panel, unless it holds for all.
            holds_for_all = all(caution in each.cautions for each in drawn)
            cautions.append(caution if holds_for_all else prefixed(f"{panel.title}:", caution))
    phrases = dict.fromkeys(phrase for spec in specs for phrase in _about(spec))
    return Frame(value, panels, list(dict.fromkeys(cautions)), " · ".join(phrases))


def _about(spec: PanelSpec) -> list[str]:
    """Return the phrases that name a panel's model, solver and seed under a saved picture."""
    settings, subject = spec.experiment.settings, PANELS[spec.view].subject
    if subject in (Subject.DENSITIES, Subject.DENSITY_LADDER):
        settings = settings.changed(algorithm="marginalised")
    solvers = []
    if subject not in (
        Subject.REFERENCE,
        Subject.RIVALS,
        Subject.SHARES_FOUND,
        Subject.EXAMPLE_FIT,
    ):
        solvers = [described(settings, with_steps=subject in (Subject.RUN, Subject.DENSITIES))]
    try:
        return about(settings, solvers)
    except ValueError:  # The frame's caution says what is wrong with the model.
        return solvers
