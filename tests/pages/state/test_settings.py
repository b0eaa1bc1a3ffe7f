"""Settings are read from their groups, and changed by their names in a link."""

import dataclasses

import pytest

from pages.state.settings import FIELDS, Settings, SolverSettings, ViewSettings
from tests.pages.state.test_links import LATER


def test_no_two_groups_share_a_name():
    assert sum(map(len, dataclasses.asdict(Settings()).values())) == len(FIELDS)


def test_a_change_reaches_its_group_and_no_other():
    settings = Settings("stiff").changed(steps=64, band="mle")
    assert settings.solving == SolverSettings(steps=64)
    assert settings.viewing == ViewSettings(band="mle")
    assert settings.changed(steps=32, band="fixed") == Settings("stiff")


def test_a_misspelt_name_is_refused():
    with pytest.raises(TypeError, match="stpes"):
        Settings().changed(stpes=64)


def test_another_model_drops_what_belonged_to_the_last():
    before, after = LATER.as_dict(), LATER.on_model("stiff", LATER.modelling.text).as_dict()
    changed = {name for name in FIELDS if before[name] != after[name]}
    assert changed == set(
        "model params t0 t1 coordinates coordinate state time fixed starts "
        "question within across between".split()
    )


@pytest.mark.parametrize(
    "settings, tolerance",
    [
        (Settings(algorithm="conditional"), None),
        (Settings(algorithm="conditional", accuracy=0.003), 0.003),
        (Settings(algorithm="mixture", accuracy=0.003), None),
        # This noise depends on the state, so the conditional solver takes the filter's place.
        (Settings("logistic", algorithm="mixture", accuracy=0.003), 0.003),
    ],
)
def test_there_is_a_tolerance_only_if_the_solver_in_use_can_follow_it(settings, tolerance):
    assert settings.path_solver.tolerance == tolerance
    assert settings.has_tolerance == (tolerance is not None)
    assert settings.solver.tolerance is None
