"""This module keeps what a student predicted in each lesson.

The first choice uncovers the experiment, so it is the prediction. A later one is an afterthought.
"""

from typing import NamedTuple

import streamlit as st


class Choices(NamedTuple):
    """These are a student's choices in one lesson. Each is empty if there was none."""

    predicted: str = ""  # Before the experiment was shown.
    latest: str = ""


def by_lesson() -> dict[str, Choices]:
    """Return the student's choices in each lesson whose experiment they have seen."""
    return st.session_state.setdefault("predictions", {})


def choose(lesson: str, choice: str = "") -> None:
    """Record a choice, and so uncover the lesson's experiment. No choice only uncovers it."""
    earlier = by_lesson().get(lesson, Choices(predicted=choice))
    by_lesson()[lesson] = earlier._replace(latest=choice or earlier.latest)
