"""This package holds everything that a user can set, by model, solver, view, fit and question.

A setting is one field of its group, which gives its default and its form in a link. The field's
name is its key in a link. Links leave out what is at its default, so changing a default or a name
needs a new link format.
"""

from pages.state.settings.combined import CHEAP_STEPS, FIELDS, Settings
from pages.state.settings.fit import DENSITIES, NOISES, SOURCES, STARTS, SUBSTEPS, FitSettings
from pages.state.settings.model import TYPED, ModelChoice, ModelSettings
from pages.state.settings.pins import BANDS, MAX_PINS, Pin, TolerancePin
from pages.state.settings.question import MAX_QUESTION, QuestionSettings
from pages.state.settings.solver import (
    CONTENDERS,
    ETA_RANGE,
    MAX_SEED,
    ORDER_CONTENDERS,
    STEPS,
    TOLERANCES,
    WITH_SMOOTHER_PRIOR,
    WITH_TOLERANCE,
    SolverSettings,
    settings_taken_by,
)
from pages.state.settings.view import (
    MAX_COORDINATES_SHOWN,
    STAGES,
    STUDY_PATHS,
    STUDY_STEPS,
    VIEWS,
    ViewSettings,
)

__all__ = [
    "BANDS",
    "CHEAP_STEPS",
    "CONTENDERS",
    "DENSITIES",
    "ETA_RANGE",
    "FIELDS",
    "MAX_COORDINATES_SHOWN",
    "MAX_PINS",
    "MAX_QUESTION",
    "MAX_SEED",
    "NOISES",
    "ORDER_CONTENDERS",
    "SOURCES",
    "STAGES",
    "STARTS",
    "STEPS",
    "STUDY_PATHS",
    "STUDY_STEPS",
    "SUBSTEPS",
    "TOLERANCES",
    "TYPED",
    "VIEWS",
    "WITH_SMOOTHER_PRIOR",
    "WITH_TOLERANCE",
    "FitSettings",
    "ModelChoice",
    "ModelSettings",
    "Pin",
    "QuestionSettings",
    "Settings",
    "SolverSettings",
    "TolerancePin",
    "ViewSettings",
    "settings_taken_by",
]
