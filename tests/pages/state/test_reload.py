"""What the browser keeps over a reload comes back whole, and nonsense in it does no harm."""

import json

import pytest
import streamlit as st

from pages.state import predictions, reload, session
from pages.state.settings import Settings


@pytest.fixture
def new_session(monkeypatch):
    def begin():
        state = {"address": "trajectories", "settings": Settings(lesson="4-stiffness")}
        monkeypatch.setattr(st, "session_state", state)
        return state

    return begin


def test_all_that_is_kept_comes_back(new_session):
    old = new_session()
    changes = {"steps": (64, 32768), "accuracy": (None, 0.01), "gap": (None, 0.003)}
    old["aside"] = {"settings": Settings(eta=5.0), "automatic_changes": {"steps": (32, 512)}}
    old |= {"automatic_changes": changes, "last_lesson": "7-calibration"}
    session.save_model("dx = oops")
    predictions.choose("4-stiffness", "Both")
    predictions.choose("4-stiffness", "Neither")
    kept = json.loads(json.dumps(reload.to_keep()))
    new = new_session()
    assert reload.to_keep() == {}
    reload.restore(kept)
    assert new == old


@pytest.mark.parametrize("nonsense", [None, 3, [3], [[1, 2, 3]], {"a": 1}])
def test_nonsense_is_ignored(new_session, nonsense):
    new_session()
    names = ["models", "automatic", "aside", "automatic_aside", "predictions", "lesson"]
    reload.restore(dict.fromkeys(names, nonsense))
    assert reload.to_keep() == {}
